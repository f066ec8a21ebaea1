import * as vscode from "vscode";
import type { LanguageClient } from "vscode-languageclient/node";

interface RunResult {
  exitCode: number | null;
  stdout: string;
  stderr: string;
}

export interface RunOutput {
  uri: string;
  text: string;
}

interface Run {
  uri: string;
  cancellation: vscode.CancellationTokenSource;
  lastOutput: string;
}

/** Runs one program at a time through the server, and shows its output as it comes. */
export class Runner implements vscode.Disposable {
  private readonly channel = vscode.window.createOutputChannel("TERAS Run");
  private current: Run | undefined;
  private queue: Promise<void> = Promise.resolve();
  private requests = 0;

  /** `args` start with the document's URI. An earlier run is stopped first. */
  run(client: LanguageClient, command: string, args: unknown[]): Promise<void> {
    this.stop();
    const request = this.requests;
    this.queue = this.queue.then(async () => {
      if (request === this.requests) {
        await this.execute(client, command, args);
      }
    });
    return this.queue;
  }

  stop(): void {
    this.requests += 1;
    this.current?.cancellation.cancel();
  }

  show({ uri, text }: RunOutput): void {
    if (this.current?.uri === uri && text !== "") {
      this.channel.append(text);
      this.current.lastOutput = text;
    }
  }

  dispose(): void {
    this.stop();
    this.channel.dispose();
  }

  private async execute(client: LanguageClient, command: string, args: unknown[]): Promise<void> {
    const run = { uri: String(args[0]), cancellation: new vscode.CancellationTokenSource(), lastOutput: "" };
    this.setCurrent(run);
    this.channel.clear();
    this.channel.show(true);
    const options = { location: vscode.ProgressLocation.Notification, title: "TERAS: running", cancellable: true };
    const outcome = await vscode.window.withProgress(options, async (_, token) => {
      token.onCancellationRequested(() => {
        run.cancellation.cancel();
      });
      try {
        const params = { command, arguments: args };
        const result = await client.sendRequest<RunResult>("workspace/executeCommand", params, run.cancellation.token);
        if (run.lastOutput === "") {
          this.show({ uri: run.uri, text: result.stdout + result.stderr });
        }
        return result.exitCode === null ? "Ended by a signal" : `Exited with status ${result.exitCode}`;
      } catch (error) {
        return run.cancellation.token.isCancellationRequested ? "Stopped" : `Could not run: ${describe(error)}`;
      }
    });
    const isMidLine = run.lastOutput !== "" && !run.lastOutput.endsWith("\n");
    this.channel.append(`${isMidLine ? "\n" : ""}[${outcome}]\n`);
    run.cancellation.dispose();
    this.setCurrent(undefined);
  }

  private setCurrent(run: Run | undefined): void {
    this.current = run;
    void vscode.commands.executeCommand("setContext", "teras.isRunning", run !== undefined);
  }
}

export function describe(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
