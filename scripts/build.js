// Builds the Worker: build/index.js, with build/index_bg.wasm beside it.
//
// These are worker-build's four steps. That tool itself takes minutes to compile, needs OpenSSL's headers, and wraps
// every request in proxies that this Worker has no use for.
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import path from "node:path";
import { buildSync } from "esbuild";
import { useWasmBindgen, useWasmRust, wasmTarget } from "./rust.js";
import { root, run, say } from "./shell.js";

const target = path.resolve(root, process.env.CARGO_TARGET_DIR || "target");
const compiled = path.join(target, wasmTarget, "release", "bucket_fallback.wasm");
const bound = path.join(target, "bindgen");
const entry = path.join(root, "src", "workers", "entry.js");
const glue = path.join(root, "src", "workers", "glue");
const script = path.join(root, "build", "index.js");
const wasm = path.join(root, "build", "index_bg.wasm");
const stamp = path.join(root, "build", ".inputs");

// Named one by one, so that wasm-opt uses nothing newer than workerd knows.
const wasmFeatures = [
  "bulk-memory",
  "exception-handling",
  "multivalue",
  "mutable-globals",
  "nontrapping-float-to-int",
  "reference-types",
  "sign-ext",
];

function bind() {
  rmSync(bound, { recursive: true, force: true });
  // The last two flags replace a crashed instance. Without them, one panic would fail every later request.
  const flags = "--target module --no-typescript --force-enable-abort-handler --experimental-reset-state-function";
  run(["wasm-bindgen", compiled, "--out-dir", bound, "--out-name", "index", ...flags.split(" ")]);
  // In a Worker, a plain import of a .wasm file is already its compiled module.
  const bindings = path.join(bound, "index.js");
  writeFileSync(bindings, readFileSync(bindings, "utf8").replace("import source ", "import "));
  return bindings;
}

useWasmRust();
useWasmBindgen();
say("Building the Worker");
run(["cargo", "build", "--release", "--locked", "--target", wasmTarget]);

const hash = createHash("sha256");
const glueFiles = readdirSync(glue).map((name) => path.join(glue, name));
for (const file of [compiled, entry, ...glueFiles, import.meta.filename, path.join(root, "package-lock.json")]) {
  hash.update(readFileSync(file));
}
const inputs = hash.digest("hex");

if (![script, wasm, stamp].every(existsSync) || readFileSync(stamp, "utf8") !== inputs) {
  mkdirSync(path.dirname(script), { recursive: true });
  const bindings = bind();
  const features = wasmFeatures.map((feature) => `--enable-${feature}`);
  run(["wasm-opt", "-O", ...features, path.join(bound, "index_bg.wasm"), "-o", wasm]);
  buildSync({
    entryPoints: [entry],
    outfile: script,
    alias: { "#wasm": bindings, "#glue": path.join(glue, "index.js") },
    inject: [path.join(glue, "microtask.js")],
    external: ["./index_bg.wasm", "cloudflare:*"],
    bundle: true,
    format: "esm",
    minify: true,
  });
  writeFileSync(stamp, inputs);
}
