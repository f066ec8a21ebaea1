import assert from "node:assert/strict";
import * as fs from "node:fs";
import * as path from "node:path";
import { beforeEach, test } from "node:test";
import { setImmediate as settle } from "node:timers/promises";

import { findExecutable } from "../src/executable";
import { activate, deactivate } from "../src/extension";
import { servers } from "./mock/client";
import { reset, state, Uri, workspace } from "./mock/vscode";

const FILE = "file:///a.teras";

beforeEach(() => {
  reset();
  servers.clients = [];
  servers.failure = undefined;
});

const start = () => activate({ subscriptions: [] });
const output = () => state.output.get("TERAS Run");

async function fire(name: string, ...args: unknown[]) {
  const handler = state.handlers.get(name);
  assert.ok(handler, name);
  handler(...args);
  await settle();
}

function client() {
  const last = servers.clients.at(-1);
  assert.ok(last);
  return last;
}

async function reply(result: unknown) {
  client().requests.at(-1)?.resolve(result);
  await settle();
}

function stream(uri: string, text: string) {
  client().notifications.get("teras/runOutput")?.({ uri, stream: "stdout", text });
}

test("activation starts the server and registers the manifest's commands", async () => {
  await start();
  assert.deepEqual(client().server, { command: process.execPath, args: ["lsp"] });
  const manifest = JSON.parse(fs.readFileSync("package.json", "utf8")) as {
    contributes: { commands: { command: string }[] };
  };
  assert.ok(manifest.contributes.commands.every(({ command }) => state.handlers.has(command)));
  await deactivate();
  assert.equal(client().isRunning(), false);
});

test("nothing starts until the workspace is trusted", async () => {
  workspace.isTrusted = false;
  await start();
  await fire("configuration", { affectsConfiguration: () => true });
  assert.equal(state.errors.length, 0);
  await fire("teras.runCurrentFile");
  await fire("teras.restartServer");
  assert.equal(servers.clients.length, 0);
  assert.match(state.errors.join(), /trusted workspace/);
  workspace.isTrusted = true;
  await fire("trust");
  assert.ok(client().isRunning());
});

test("a missing executable is explained, and a new setting is tried at once", async () => {
  state.path = "no-such-teras";
  await start();
  assert.match(state.errors.join(), /Cannot find "no-such-teras".*teras\.path/);
  state.path = process.execPath;
  await fire("configuration", { affectsConfiguration: () => true });
  assert.ok(client().isRunning());
});

test("a server that fails to start is reported", async () => {
  servers.failure = new Error("exit 2");
  await start();
  assert.match(state.errors.join(), /did not start: exit 2/);
});

test("restarts leave one server running", async () => {
  await start();
  await Promise.all([fire("teras.restartServer"), fire("teras.restartServer")]);
  assert.deepEqual(servers.clients.map((each) => each.isRunning()), [false, false, true]);
});

test("a run streams its own output, then its status", async () => {
  await start();
  await fire("teras.runCurrentFile");
  assert.equal(client().requests[0]?.method, "workspace/executeCommand");
  assert.deepEqual(client().requests[0]?.params, { command: "teras.run", arguments: [FILE] });
  stream(FILE, "one");
  stream("file:///other.teras", "two");
  assert.equal(output(), "one");
  await reply({ exitCode: 3, stdout: "one", stderr: "" });
  assert.equal(output(), "one\n[Exited with status 3]\n");
});

test("the Run button runs its own editor, and only TERAS", async () => {
  await start();
  await fire("teras.runCurrentFile", new Uri("file:///c.md"));
  assert.deepEqual(state.errors, ["Open a TERAS file to run it."]);
  await fire("teras.runCurrentFile", new Uri("untitled:b"));
  assert.deepEqual(client().requests[0]?.params, { command: "teras.run", arguments: ["untitled:b"] });
});

test("a code lens shows its output too, even if none was streamed", async () => {
  await start();
  client().options.middleware.executeCommand("teras.test", [FILE, "adds"], () => assert.fail());
  await settle();
  await reply({ exitCode: 1, stdout: "", stderr: "error\n" });
  assert.equal(output(), "error\n[Exited with status 1]\n");
});

test("Stop, Cancel and a second run each cancel the request", async () => {
  await start();
  await fire("teras.runCurrentFile");
  await fire("teras.runCurrentFile");
  assert.equal(client().requests.length, 2);
  await fire("teras.stop");
  assert.equal(output(), "[Stopped]\n");
  await fire("teras.runCurrentFile");
  assert.equal(output(), undefined);
  state.progress.cancel();
  await settle();
  assert.equal(output(), "[Stopped]\n");
});

test("a refused run says why", async () => {
  await start();
  await fire("teras.runCurrentFile");
  client().requests[0]?.reject(new Error("there is no `main`"));
  await settle();
  assert.equal(output(), "[Could not run: there is no `main`]\n");
});

test("the setting may be relative to the workspace, but a bare name never is", () => {
  const { dir, base } = path.parse(process.execPath);
  assert.equal(findExecutable(`./${base}`, dir), process.execPath);
  assert.equal(findExecutable(`\${workspaceFolder}/${base}`, dir), process.execPath);
  assert.equal(findExecutable(dir, undefined), undefined);
  const tools = path.resolve("node_modules", "typescript", "bin");
  assert.notEqual(findExecutable("tsc", tools), path.join(tools, "tsc"));
});
