// Puts a Rust that builds for wasm32, and the matching wasm-bindgen, on PATH.
import { existsSync, readFileSync } from "node:fs";
import path from "node:path";
import { attempt, fail, output, prependPath, root, run, say, toolCache } from "./shell.js";

export const wasmTarget = "wasm32-unknown-unknown";

const debianRust = path.join(toolCache, "debian-rust");

/** @param {string} rustc */
function buildsWasm(rustc) {
  const libraries = output([rustc, "--print", "target-libdir", "--target", wasmTarget]);
  return libraries !== undefined && existsSync(libraries);
}

export function useWasmRust() {
  if (buildsWasm("rustc")) return;
  if (!buildsWasm(path.join(debianRust, "rustc"))) {
    say(`Adding Rust's ${wasmTarget} target`);
    if (attempt(["rustup", "target", "add", wasmTarget], { timeout: 180_000 }) && buildsWasm("rustc")) return;
    if (process.getuid?.() !== 0 || !output(["apt-get", "--version"])) {
      fail(`Rust cannot build for ${wasmTarget}. Install Rust with rustup, then: rustup target add ${wasmTarget}`);
    }
    say("rustup could not add it. Installing Debian's Rust and building the target from source (about 2 minutes)");
    run(["bash", "scripts/debian-rust.sh", debianRust]);
  }
  prependPath(debianRust);
}

export function useWasmBindgen() {
  // The wasm-bindgen command must have the same version as the wasm-bindgen crate.
  const version = /name = "wasm-bindgen"\s+version = "(.+)"/.exec(
    readFileSync(path.join(root, "Cargo.lock"), "utf8"),
  )?.[1];
  const isReady = () => output(["wasm-bindgen", "--version"]) === `wasm-bindgen ${version}`;
  if (isReady()) return;
  const home = path.join(toolCache, `wasm-bindgen-${version}`);
  prependPath(path.join(home, "bin"));
  if (isReady()) return;
  say(`Building wasm-bindgen ${version} (about 2 minutes, once per machine)`);
  // A debug build of wasm-bindgen compiles in half the time, and still runs in seconds.
  run(["cargo", "install", `wasm-bindgen-cli@${version}`, "--bin", "wasm-bindgen", "--root", home], {
    env: { ...process.env, CARGO_PROFILE_RELEASE_OPT_LEVEL: "0" },
  });
}
