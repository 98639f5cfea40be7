// Installs the real servers and clients that the tests run against.
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import path from "node:path";
import { fail, output, root, run, say, toolCache } from "./shell.js";

const environment = path.join(toolCache, "python");

/** @param {string} name */
export function pythonTool(name) {
  return path.join(environment, "bin", name);
}

/** @param {string} name */
export function installSystemPackage(name) {
  if (!output(["apt-get", "--version"])) fail(`${name} is needed. Install it, then run this again`);
  say(`Installing ${name} with apt-get`);
  const aptGet = [...(process.getuid?.() === 0 ? [] : ["sudo"]), "env", "DEBIAN_FRONTEND=noninteractive", "apt-get"];
  run([...aptGet, "update", "-qq"]);
  run([...aptGet, "install", "-y", "-qq", "--no-install-recommends", name]);
}

/** The path of Chromium or Chrome, if there is one. `CHROMIUM` names another. */
export function findChromium() {
  const candidates = ["chromium", "chromium-browser", "google-chrome"].map((name) => output(["which", name]));
  const onMac = "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome";
  return [process.env.CHROMIUM, ...candidates, onMac].find((file) => file && existsSync(file));
}

export function installTestTools() {
  if (!findChromium()) installSystemPackage("chromium");
  if (!output(["which", "pgrep"])) installSystemPackage("procps");
  if (!output(["which", "openssl"])) installSystemPackage("openssl");
  installPythonTools();
}

function installPythonTools() {
  const requirements = path.join(root, "tests", "requirements.txt");
  const wanted = readFileSync(requirements, "utf8");
  const installed = path.join(environment, "installed.txt");
  if (existsSync(installed) && existsSync(pythonTool("python")) && readFileSync(installed, "utf8") === wanted) return;
  if (output(["python3", "-c", "import ensurepip, venv"]) === undefined) installSystemPackage("python3-venv");
  say("Installing SeaweedFS and the other tools in tests/requirements.txt");
  rmSync(environment, { recursive: true, force: true });
  run(["python3", "-m", "venv", environment]);
  run([pythonTool("pip"), "install", "--quiet", "--requirement", requirements]);
  writeFileSync(installed, wanted);
}
