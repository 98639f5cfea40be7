// Runs the native tests, and then the end-to-end ones.
//
//   (no argument)   the quick suite, which needs no server, client or browser beyond the npm packages
//   --full          every file, and all the random cases of the native tests
//   --full --rest   the same without the quick suite's files, for a run that follows that suite
//   FILE…           only these end-to-end files
import { readdirSync } from "node:fs";
import path from "node:path";
import { parseArgs } from "node:util";
import { needs } from "../tests/e2e/needs.js";
import { useWasmRust } from "./rust.js";
import { offline, root, run, say } from "./shell.js";
import { installers } from "./test-tools.js";

const { values, positionals: chosen } = parseArgs({
  options: { full: { type: "boolean" }, rest: { type: "boolean" } },
  allowPositionals: true,
});

function filesOfSuite() {
  const all = readdirSync(path.join(root, "tests", "e2e")).filter((name) => name.endsWith(".test.js"));
  const quick = values.rest ? [] : all.filter((name) => !(name in needs));
  const others = values.full ? all.filter((name) => name in needs) : [];
  return [...others, ...quick].map((name) => `tests/e2e/${name}`);
}

const files = chosen.length > 0 ? chosen : filesOfSuite();
const tools = new Set(files.flatMap((file) => needs[path.basename(file)] ?? []));
for (const tool of tools) installers[tool]();

if (chosen.length === 0) {
  useWasmRust();
  say("Testing the core natively (compiling the tests takes about 2 minutes the first time)");
  run(["cargo", "test", "--locked", "--quiet"], { env: { ...process.env, ...(values.full && { FULL_TESTS: "1" }) } });
}
say("Testing the built Worker in workerd");
run([process.execPath, "--test", "--test-concurrency=2", "--test-timeout=600000", "--test-reporter=spec", ...files], {
  env: { ...process.env, ...offline },
});
