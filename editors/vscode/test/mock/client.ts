// Stands in for `vscode-languageclient/node` in tests. The test plays the server.

import type { CancellationTokenSource } from "./vscode";

interface Request {
  method: string;
  params: unknown;
  resolve: (result: unknown) => void;
  reject: (error: Error) => void;
}

interface Options {
  middleware: { executeCommand: (name: string, args: unknown[], next: () => unknown) => unknown };
}

export const servers = { clients: [] as LanguageClient[], failure: undefined as Error | undefined };

export class LanguageClient {
  readonly requests: Request[] = [];
  readonly notifications = new Map<string, (params: unknown) => void>();
  private isStarted = false;

  constructor(
    readonly id: string,
    readonly name: string,
    readonly server: unknown,
    readonly options: Options,
  ) {
    servers.clients.push(this);
  }

  start(): Promise<void> {
    this.isStarted = servers.failure === undefined;
    return servers.failure ? Promise.reject(servers.failure) : Promise.resolve();
  }

  dispose(): void {
    this.isStarted = false;
  }

  isRunning(): boolean {
    return this.isStarted;
  }

  onNotification(method: string, handler: (params: unknown) => void): void {
    this.notifications.set(method, handler);
  }

  sendRequest(method: string, params: unknown, token: CancellationTokenSource["token"]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.requests.push({ method, params, resolve, reject });
      token.onCancellationRequested(() => {
        reject(new Error("cancelled"));
      });
    });
  }
}
