// build/ is committed, so that the package installs from git without Rust. Run as a command, this fails if it is stale.
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { fail, root } from "./shell.js";

export const sourcesRecord = path.join(root, "build", "sources.sha256");

/** @param {string[]} files */
function digestOf(files) {
  return `${files.reduce((hash, file) => hash.update(readFileSync(file)), createHash("sha256")).digest("hex")}\n`;
}

/** Returns one digest of all the files that the Worker is built from. */
export function digestOfSources() {
  const source = readdirSync(path.join(root, "src"), { recursive: true }).map((name) => `src/${name}`);
  const names = [...source.sort(), "Cargo.toml", "Cargo.lock", "scripts/build.js"].filter(
    (name) => !name.includes("/."),
  );
  return digestOf(names.map((name) => path.join(root, name)).filter((file) => statSync(file).isFile()));
}

export function isBuildCurrent() {
  const isComplete = ["admin-page.js", "index.js", "index.d.ts", "index_bg.wasm", "sources.sha256"].every((name) =>
    existsSync(`${root}/build/${name}`),
  );
  return isComplete && readFileSync(sourcesRecord, "utf8") === digestOfSources();
}

if (process.argv[1] === fileURLToPath(import.meta.url) && !isBuildCurrent()) {
  fail("build/ is older than the source. Run `npm run build`, and commit it");
}
