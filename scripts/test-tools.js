// Installs the real servers and clients that the tests run against.
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import path from "node:path";
import { attempt, fail, output, root, run, say, toolCache } from "./shell.js";

/**
 * @param {string} name
 * @param {string} environment
 */
export function pythonTool(name, environment = "python") {
  return path.join(toolCache, environment, "bin", name);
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
  installPythonTools("requirements-s3fs.txt", "s3fs");
  installAwsCli2();
  installAzurite();
  installS3Servers();
  installOldestWrangler();
}

export function installPythonTools(file = "requirements.txt", name = "python") {
  const [requirements, environment] = [path.join(root, "tests", file), path.join(toolCache, name)];
  const wanted = readFileSync(requirements, "utf8");
  const installed = path.join(environment, "installed.txt");
  const isThere = existsSync(installed) && existsSync(pythonTool("python", name));
  if (isThere && readFileSync(installed, "utf8") === wanted) return;

  if (output(["python3", "-c", "import ensurepip, venv"]) === undefined) installSystemPackages("python3-venv");
  say(`Installing the servers and clients in tests/${file} (up to a minute)`);
  rmSync(environment, { recursive: true, force: true });
  run(["python3", "-m", "venv", environment]);
  run([pythonTool("pip", name), "install", "--quiet", "--requirement", requirements]);
  writeFileSync(installed, wanted);
}

const awsCliVersion = "2.36.47";
const awsCliHome = `awscli-${awsCliVersion}`;

/** The path of version 2 of the AWS CLI, if there is one. */
export function awsCli2() {
  const candidates = [pythonTool("aws", awsCliHome), "/usr/bin/aws", "aws"];
  return candidates.find((program) => output([program, "--version"])?.startsWith("aws-cli/2."));
}

/** PyPI has only version 1. conda-forge has the newest, and the system an older one. */
function installAwsCli2() {
  if (output(["micromamba", "--version"]) && !existsSync(pythonTool("aws", awsCliHome))) {
    say(`Installing the AWS CLI ${awsCliVersion} (about a minute)`);
    const options = ["--yes", "--quiet", "--prefix", path.join(toolCache, awsCliHome), "--channel", "conda-forge"];
    attempt(["micromamba", "create", ...options, `awscli=${awsCliVersion}`]);
  }
  if (!awsCli2()) installSystemPackages("awscli");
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

const s3ServerPackages = ["minio-server=2025.01.20.14.49.07", "minio-client=2025.08.13.08.35.41", "garage=2.2.0"];
const s3ServersHome = "s3-servers-1";

/**
 * The path of `minio`, `mc` or `garage`: the one that was installed for the tests, or else the one on PATH.
 * @param {string} name
 */
export function s3Server(name) {
  return [pythonTool(name, s3ServersHome), output(["which", name])].find((file) => file && existsSync(file));
}

/** Debian and PyPI have neither server, and conda-forge has both. */
function installS3Servers() {
  if (["minio", "mc", "garage"].every(s3Server)) return;
  if (!output(["micromamba", "--version"])) {
    fail("MinIO and Garage are needed. Install micromamba, or put minio, mc and garage on PATH, then run this again");
  }
  say("Installing MinIO and Garage (about 30 seconds)");
  const options = ["--yes", "--quiet", "--prefix", path.join(toolCache, s3ServersHome), "--channel", "conda-forge"];
  run(["micromamba", "create", ...options, ...s3ServerPackages]);
}

/** A project with what the README's install gives on Node 20: the last wrangler that runs there. */
export const oldestWrangler = path.join(toolCache, "wrangler-4.86.0");

function installOldestWrangler() {
  if (existsSync(path.join(oldestWrangler, "node_modules", "node", "bin", "node"))) return;
  say("Installing Node 20 and wrangler 4.86 (about 20 seconds)");
  const manifest = {
    dependencies: { node: "20.20.2", wrangler: "4.86.0" },
    allowScripts: { esbuild: true, node: true, workerd: true },
  };
  mkdirSync(oldestWrangler, { recursive: true });
  writeFileSync(path.join(oldestWrangler, "package.json"), JSON.stringify(manifest));
  run(["npm", "install", "--no-audit", "--loglevel=error"], { cwd: oldestWrangler });
}
