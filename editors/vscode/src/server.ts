import * as vscode from "vscode";
import { LanguageClient } from "vscode-languageclient/node";

import { findExecutable } from "./executable";
import { describe, type Runner, type RunOutput } from "./runner";

/** The server's commands that run a program. Its code lenses call them. */
const RUN_COMMANDS = ["teras.run", "teras.test"];

/** Owns the `teras lsp` process. Starts and stops happen in the order they were asked for. */
export class Server implements vscode.Disposable {
  private readonly log = vscode.window.createOutputChannel("TERAS");
  private client: Promise<LanguageClient | undefined> = Promise.resolve(undefined);

  constructor(private readonly runner: Runner) {}

  /** The client, after starting it if it is not running. The user is told why where there is none. */
  running(): Promise<LanguageClient | undefined> {
    this.client = this.client.then((client) => (client?.isRunning() ? client : this.replace(client)));
    return this.client;
  }

  async restart(): Promise<void> {
    this.client = this.client.then((client) => this.replace(client));
    await this.client;
  }

  async stop(): Promise<void> {
    this.client = this.client.then((client) => this.discard(client));
    await this.client;
  }

  dispose(): void {
    this.log.dispose();
  }

  private async discard(client: LanguageClient | undefined): Promise<undefined> {
    this.runner.stop();
    try {
      await client?.dispose();
    } catch (error) {
      this.log.appendLine(`The server did not stop cleanly: ${describe(error)}`);
    }
    return undefined;
  }

  private async replace(old: LanguageClient | undefined): Promise<LanguageClient | undefined> {
    await this.discard(old);
    if (!vscode.workspace.isTrusted) {
      offer("TERAS checks and runs code only in a trusted workspace.", "Manage Trust", "workbench.trust.manage");
      return undefined;
    }
    const setting = vscode.workspace.getConfiguration("teras").get<string>("path")?.trim() || "teras";
    const folder = vscode.workspace.workspaceFolders?.find(({ uri }) => uri.scheme === "file")?.uri.fsPath;
    const command = findExecutable(setting, folder);
    if (command === undefined) {
      offerSettings(
        `Cannot find "${setting}". Install it with "cargo install --path crates/teras" in the TERAS ` +
          "repository, or set teras.path to the executable.",
      );
      return undefined;
    }
    const client = this.createClient(command);
    try {
      await client.start();
      return client;
    } catch (error) {
      offerSettings(`"${command} lsp" did not start: ${describe(error)}`);
      return this.discard(client);
    }
  }

  private createClient(command: string): LanguageClient {
    const client: LanguageClient = new LanguageClient(
      "teras",
      "TERAS",
      { command, args: ["lsp"] },
      {
        documentSelector: ["file", "untitled"].map((scheme) => ({ scheme, language: "teras" })),
        outputChannel: this.log,
        // Without this the server also logs a program's output.
        initializationOptions: { runOutput: true },
        middleware: {
          executeCommand: (name, args, next): unknown =>
            RUN_COMMANDS.includes(name) ? this.runner.run(client, name, args) : next(name, args),
        },
      },
    );
    client.onNotification("teras/runOutput", (output: RunOutput) => {
      this.runner.show(output);
    });
    return client;
  }
}

function offerSettings(message: string): void {
  offer(message, "Open Settings", "workbench.action.openSettings", "teras.path");
}

function offer(message: string, action: string, command: string, ...args: string[]): void {
  void vscode.window.showErrorMessage(message, action).then(async (choice) => {
    if (choice === action) {
      await vscode.commands.executeCommand(command, ...args);
    }
  });
}
