// Runs the native tests, then the end-to-end ones. Arguments name end-to-end files to run alone.
import { useWasmRust } from "./rust.js";
import { offline, run, say } from "./shell.js";
import { installTestTools } from "./test-tools.js";

const chosen = process.argv.slice(2);

installTestTools();
if (chosen.length === 0) {
  useWasmRust();
  say("Testing the core natively (compiling the tests takes about 2 minutes the first time)");
  run(["cargo", "test", "--locked", "--quiet"]);
}
say("Testing the built Worker in workerd");
const files = chosen.length === 0 ? ["tests/e2e/*.test.js"] : chosen;
run([process.execPath, "--test", "--test-concurrency=2", "--test-timeout=600000", "--test-reporter=spec", ...files], {
  env: { ...process.env, ...offline },
});
