// Installs the npm packages if the lock file has changed. They include the Node 22 that later steps run on.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import path from "node:path";
import { root, run, say } from "./shell.js";

const lock = readFileSync(path.join(root, "package-lock.json"), "utf8");
const installed = path.join(root, "node_modules", ".installed-lock.json");

if (!existsSync(installed) || readFileSync(installed, "utf8") !== lock) {
  say("Installing npm packages (about 20 seconds)");
  // At its default log level, npm on Node 20 warns about each package that needs Node 22, although they will run on 22.
  run(["npm", "ci", "--include=dev", "--loglevel=error"]);
  writeFileSync(installed, lock);
}
