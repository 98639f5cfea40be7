// Installs the real servers and clients that the tests run against.
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import path from "node:path";
import { fail, output, root, run, say, toolCache } from "./shell.js";

const environment = path.join(toolCache, "python");

/** @param {string} name */
export function pythonTool(name) {
  return path.join(environment, "bin", name);
}

/** @param {string[]} names */
export function installSystemPackages(...names) {
  const name = names.join(", ");
  if (!output(["apt-get", "--version"])) fail(`${name} is needed. Install it, then run this again`);
  say(`Installing ${name} with apt-get`);
  const aptGet = [...(process.getuid?.() === 0 ? [] : ["sudo"]), "env", "DEBIAN_FRONTEND=noninteractive", "apt-get"];
  run([...aptGet, "update", "-qq"]);
  run([...aptGet, "install", "-y", "-qq", "--no-install-recommends", ...names]);
}

/** The path of Chromium or Chrome, if there is one. `CHROMIUM` names another. */
export function findChromium() {
  const candidates = ["chromium", "chromium-browser", "google-chrome"].map((name) => output(["which", name]));
  const onMac = "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome";
  return [process.env.CHROMIUM, ...candidates, onMac].find((file) => file && existsSync(file));
}

/** A Ruby that has Rails and its S3 service, if there is one. */
export function ruby() {
  const gems = "%w[railties activestorage aws-sdk-s3 sqlite3].each { |name| Gem::Specification.find_by_name(name) }";
  return ["/usr/bin/ruby", "ruby"].find((program) => output([program, "-e", gems]) !== undefined);
}

export function installRails() {
  if (!ruby()) installSystemPackages("ruby-railties", "ruby-activestorage", "ruby-aws-sdk-s3", "ruby-sqlite3");
}

export function installTestTools() {
  installRails();
  if (!findChromium()) installSystemPackages("chromium");
  if (!output(["which", "pgrep"])) installSystemPackages("procps");
  if (!output(["which", "openssl"])) installSystemPackages("openssl");
  installPythonTools();
  installAzurite();
}

export function installPythonTools() {
  const requirements = path.join(root, "tests", "requirements.txt");
  const wanted = readFileSync(requirements, "utf8");
  const installed = path.join(environment, "installed.txt");
  if (existsSync(installed) && existsSync(pythonTool("python")) && readFileSync(installed, "utf8") === wanted) return;
  if (output(["python3", "-c", "import ensurepip, venv"]) === undefined) installSystemPackages("python3-venv");
  say("Installing SeaweedFS and the other tools in tests/requirements.txt (about a minute)");
  rmSync(environment, { recursive: true, force: true });
  run(["python3", "-m", "venv", environment]);
  run([pythonTool("pip"), "install", "--quiet", "--requirement", requirements]);
  writeFileSync(installed, wanted);
}

const azuriteVersion = "3.37.0";
const azuriteHome = path.join(toolCache, `azurite-${azuriteVersion}`);
export const azurite = path.join(azuriteHome, "node_modules", ".bin", "azurite-blob");

/** It is large, so it is kept out of the packages that `npm start` waits for. */
function installAzurite() {
  if (existsSync(azurite)) return;
  say("Installing Azurite (about 30 seconds)");
  run(["npm", "install", "--prefix", azuriteHome, "--no-audit", "--loglevel=error", `azurite@${azuriteVersion}`]);
}
