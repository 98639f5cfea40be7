// Checks formatting, lints and types in every language of the project, and runs its own lints in scripts/lints/.
import { useWasmRust, wasmTarget } from "./rust.js";
import { installPythonPackages, installRails, pythonTool, ruby } from "./test-tools.js";
import { output, run, say } from "./shell.js";

useWasmRust();
if (!output(["cargo", "fmt", "--version"]) || !output(["cargo", "clippy", "--version"])) {
  run(["rustup", "component", "add", "rustfmt", "clippy"]);
}

for (const command of [
  "cargo fmt --check",
  "cargo clippy --locked --quiet --all-targets -- -D warnings",
  `cargo clippy --locked --quiet --all-targets --target ${wasmTarget} -- -D warnings`,
  "prettier --check --log-level=warn **/*.{js,jsx,ts,css,html}",
  "eslint --max-warnings=0",
  "tsc --project scripts",
  "tsc --project cli",
  "tsc --project bench",
  "tsc --project src/workers",
  "tsc --project src/api/admin/page",
  "node scripts/lints/structure.js",
  "node scripts/lints/docs.js",
]) {
  say(command);
  run(command.split(" "));
}

installPythonPackages(["ruff"]);
installRails();
say("ruff, and ruby -wc");
run([pythonTool("ruff"), "check", "--quiet", "--no-cache", "tests"]);
run([ruby() ?? "ruby", "-wc", "tests/e2e/frameworks/active_storage.rb"]);
