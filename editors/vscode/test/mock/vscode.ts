// Stands in for the `vscode` module in tests, and records what the extension does.

type Listener = (...args: unknown[]) => unknown;

export class Uri {
  constructor(private readonly text: string) {}

  toString(): string {
    return this.text;
  }
}

export class CancellationTokenSource {
  private listeners: (() => void)[] = [];
  readonly token = {
    isCancellationRequested: false,
    onCancellationRequested: (listener: () => void) => this.listeners.push(listener),
  };

  cancel(): void {
    this.token.isCancellationRequested = true;
    for (const listener of this.listeners.splice(0)) {
      listener();
    }
  }

  dispose(): void {
    this.listeners = [];
  }
}

function initialState() {
  return {
    path: process.execPath,
    errors: [] as string[],
    output: new Map<string, string>(),
    /** Commands by their id, and event listeners by `trust` and `configuration`. */
    handlers: new Map<string, Listener>(),
    progress: new CancellationTokenSource(),
  };
}

export const state = initialState();
export const ProgressLocation = { Notification: 15 };

function register(name: string, listener: Listener) {
  state.handlers.set(name, listener);
  return { dispose: () => state.handlers.delete(name) };
}

export const commands = { registerCommand: register, executeCommand: () => Promise.resolve() };

export const workspace = {
  isTrusted: true,
  textDocuments: [
    { languageId: "teras", uri: new Uri("file:///a.teras") },
    { languageId: "teras", uri: new Uri("untitled:b") },
    { languageId: "markdown", uri: new Uri("file:///c.md") },
  ],
  getConfiguration: () => ({ get: () => state.path }),
  onDidGrantWorkspaceTrust: (listener: Listener) => register("trust", listener),
  onDidChangeConfiguration: (listener: Listener) => register("configuration", listener),
};

export const window = {
  activeTextEditor: { document: workspace.textDocuments[0] },
  showErrorMessage: (message: string) => Promise.resolve(state.errors.push(message)),
  withProgress: (_: unknown, task: Listener) => task({}, state.progress.token),
  createOutputChannel(name: string) {
    const append = (text: string) => state.output.set(name, (state.output.get(name) ?? "") + text);
    return { append, appendLine: append, clear: () => state.output.delete(name), show: () => undefined };
  },
};

export function reset(): void {
  Object.assign(state, initialState());
  workspace.isTrusted = true;
}
