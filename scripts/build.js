// Builds the Worker: build/index.js, with build/index_bg.wasm beside it.
//
// These are worker-build's four steps. That tool itself takes minutes to compile, needs OpenSSL's headers, and wraps
// every request in proxies that this Worker has no use for.
import { copyFileSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import path from "node:path";
import { buildSync } from "esbuild";
import { useWasmBindgen, useWasmRust, wasmTarget } from "./rust.js";
import { root, run, say } from "./shell.js";
import { digestOfSources, isBuildCurrent, sourcesRecord } from "./sources.js";

const target = path.resolve(root, process.env.CARGO_TARGET_DIR || "target");
const compiled = path.join(target, wasmTarget, "release", "bucket_fallback.wasm");
const bound = path.join(target, "bindgen");
const entry = path.join(root, "src", "workers", "entry.js");
const glue = path.join(root, "src", "workers", "glue");
const script = path.join(root, "build", "index.js");
const wasm = path.join(root, "build", "index_bg.wasm");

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

/** The wasm has this script inside it, so it is made first. It is committed too, so that `cargo test` needs no Node. */
function bundlePage() {
  buildSync({
    entryPoints: [path.join(root, "src", "api", "admin", "page", "main.jsx")],
    outfile: path.join(root, "build", "admin-page.js"),
    banner: { js: "/*! Includes Preact (MIT, Jason Miller) and jsdiff (BSD-3-Clause, Kevin Decker). */" },
    bundle: true,
    format: "esm",
    minify: true,
  });
}

function compile() {
  run(["cargo", "fetch", "--locked", "--target", wasmTarget]);
  // Panic messages hold paths. Without this machine's part of them, one toolchain gives the same bytes anywhere.
  const crates = path.join(process.env.CARGO_HOME || path.join(homedir(), ".cargo"), "registry", "src");
  const flags = (existsSync(crates) ? readdirSync(crates) : []).map(
    (name) => `--remap-path-prefix=${path.join(crates, name)}=`,
  );
  // The crate type is given here, because a crate that is an rlib as well gets no link-time optimisation.
  run(["cargo", "rustc", "--crate-type", "cdylib", "--release", "--locked", "--target", wasmTarget], {
    env: { ...process.env, CARGO_ENCODED_RUSTFLAGS: flags.join("\x1f") },
  });
}

function bundle() {
  mkdirSync(path.dirname(script), { recursive: true });
  const bindings = bind();
  const features = wasmFeatures.map((feature) => `--enable-${feature}`);
  // Without the limit, functions are merged into a few huge ones, and V8 takes 50 MiB to compile them.
  const level = ["-Oz", "--one-caller-inline-max-function-size=50"];
  run(["wasm-opt", ...level, ...features, path.join(bound, "index_bg.wasm"), "-o", wasm]);
  buildSync({
    entryPoints: [entry],
    outfile: script,
    alias: { "#wasm": bindings, "#glue": path.join(glue, "index.js") },
    external: ["./index_bg.wasm", "cloudflare:*"],
    bundle: true,
    format: "esm",
    minify: true,
  });
  copyFileSync(path.join(root, "src", "workers", "index.d.ts"), path.join(root, "build", "index.d.ts"));
}

if (!isBuildCurrent()) {
  say("build/ does not match the source, so the Worker must be compiled. This needs Rust");
  const sources = digestOfSources();
  bundlePage();
  useWasmRust();
  useWasmBindgen();
  say("Compiling the Worker (about 2 minutes the first time)");
  compile();
  say("Optimising and bundling it");
  bundle();
  writeFileSync(sourcesRecord, sources);
}
