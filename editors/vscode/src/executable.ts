import * as fs from "node:fs";
import * as os from "node:os";
import * as path from "node:path";

/** The file that the `teras.path` setting means, if it exists and can be run. */
export function findExecutable(setting: string, workspaceFolder: string | undefined): string | undefined {
  const expanded = setting
    .replace(/^~(?=[/\\])/, () => os.homedir())
    .replaceAll("${workspaceFolder}", (variable) => workspaceFolder ?? variable);
  const isName = path.basename(expanded) === expanded;
  // An editor started from the desktop often lacks Cargo's folder in its PATH.
  const folders = isName
    ? [...(process.env.PATH ?? "").split(path.delimiter), path.join(os.homedir(), ".cargo", "bin")]
    : [path.isAbsolute(expanded) ? expanded : (workspaceFolder ?? "")];
  const extensions = process.platform === "win32" ? [".exe", ""] : [""];
  return folders
    .filter((folder) => path.isAbsolute(folder))
    .flatMap((folder) => extensions.map((extension) => path.resolve(folder, expanded) + extension))
    .find(isExecutable);
}

function isExecutable(file: string): boolean {
  try {
    fs.accessSync(file, fs.constants.X_OK);
    return fs.statSync(file).isFile();
  } catch {
    return false;
  }
}
