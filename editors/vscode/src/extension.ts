import * as vscode from "vscode";

import { Runner } from "./runner";
import { Server } from "./server";

let activeServer: Server | undefined;

export async function activate(context: Pick<vscode.ExtensionContext, "subscriptions">): Promise<void> {
  const runner = new Runner();
  const server = new Server(runner);
  activeServer = server;
  context.subscriptions.push(
    runner,
    server,
    vscode.commands.registerCommand("teras.runCurrentFile", (uri?: unknown) => runFile(server, runner, uri)),
    vscode.commands.registerCommand("teras.stop", () => {
      runner.stop();
    }),
    vscode.commands.registerCommand("teras.restartServer", () => server.restart()),
    vscode.workspace.onDidGrantWorkspaceTrust(() => server.running()),
    vscode.workspace.onDidChangeConfiguration(async (change) => {
      if (change.affectsConfiguration("teras.path") && vscode.workspace.isTrusted) {
        await server.restart();
      }
    }),
  );
  if (vscode.workspace.isTrusted) {
    await server.running();
  }
}

export async function deactivate(): Promise<void> {
  await activeServer?.stop();
}

/** An editor's Run button passes its own URI, since another editor may have the focus. */
async function runFile(server: Server, runner: Runner, uri: unknown): Promise<void> {
  const document =
    uri instanceof vscode.Uri
      ? vscode.workspace.textDocuments.find((open) => open.uri.toString() === uri.toString())
      : vscode.window.activeTextEditor?.document;
  if (document?.languageId !== "teras") {
    void vscode.window.showErrorMessage("Open a TERAS file to run it.");
    return;
  }
  const client = await server.running();
  if (client !== undefined) {
    await runner.run(client, "teras.run", [document.uri.toString()]);
  }
}
