import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { after } from "node:test";
import { parseEnv } from "node:util";
import { offline, root } from "../../../scripts/shell.js";
import { freePort, wranglerDev, wranglerIn } from "../../../scripts/wrangler-dev.js";
import { credentials } from "./credentials.js";
import { startMinio } from "./minio.js";
import { teamCookie } from "./visitors.js";
import { breachesIn, edgeEntry, edgeFlags, failFile } from "./worker.js";

const INSTALLED_BUILD = "./node_modules/bucket-fallback/build/index.js";

const folders = mkdtempSync(`${tmpdir()}/projects-`);
after(() => rmSync(folders, { recursive: true, force: true }));

export const emptyFolder = () => mkdtempSync(`${folders}/`);

/** Runs a command, and returns its exit code and its output. */
export function execute([program, ...args], { input = "", env, ...options } = {}) {
  return new Promise((resolve) => {
    const done = (error, stdout, stderr) =>
      resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, output: stdout + stderr });
    execFile(program, args, { ...options, env: { ...process.env, ...offline, ...env } }, done)
      .stdin.on("error", () => {})
      .end(input);
  });
}

export async function succeed(command, options) {
  const { code, stdout, output } = await execute(command, options);
  assert.equal(code, 0, output);
  return stdout;
}

export const cli = (...args) => [process.execPath, `${root}/cli/index.js`, ...args];

/** The code blocks under a heading of a page in docs/, by language. */
export function blocksOf(page, heading) {
  const section = readFileSync(`${root}/docs/${page}.md`, "utf8")
    .split(/^#+ (?=[A-Z])/m)
    .find((text) => text.startsWith(`${heading}\n`));
  const blocks = {};
  for (const [, language, code] of section.matchAll(/^```(\w+)\n(.*?)^```/gms)) (blocks[language] ??= []).push(code);
  return blocks;
}

/**
 * Runs `wrangler dev` in a folder until `scope` ends. `HOST` in an argument is replaced by its address. The Worker
 * that the folder has installed runs behind the imitation of the edge.
 */
export async function develop(scope, cwd, args = [], node = process.execPath, build = INSTALLED_BUILD) {
  const port = await freePort();
  writeFileSync(`${cwd}/edge.js`, edgeEntry({ edge: `${import.meta.dirname}/edge`, build }));
  const own = args.map((arg) => arg.replace("HOST", `127.0.0.1:${port}`));
  let printed = "";
  const dev = wranglerDev({
    node,
    cwd,
    port,
    args: [...own, "--script", "edge.js", "--compatibility-flags", ...edgeFlags],
    variables: {},
    print: (text) => (printed += text),
  });
  const assertNoBreach = () => assert.deepEqual(breachesIn(printed.split("\n")), []);
  scope.after(() => dev.stop().then(assertNoBreach).catch(failFile));
  return dev.ready.catch(() => assert.fail(printed));
}

/** A folder in which the package and wrangler are installed. */
export function emptyProject(wranglerFolder = root) {
  const cwd = emptyFolder();
  mkdirSync(`${cwd}/node_modules`);
  symlinkSync(root, `${cwd}/node_modules/bucket-fallback`);
  symlinkSync(`${wranglerFolder}/node_modules/wrangler`, `${cwd}/node_modules/wrangler`);
  return cwd;
}

/** The flags of a wrangler command that `init` has printed. */
export const printedFlags = (printed, command) =>
  RegExp(`^ +npx wrangler ${command}(.*)`, "m").exec(printed)[1].split(" ").filter(Boolean);

/**
 * Follows a recipe of docs/recipes.md. Its buckets are those of `startServer`, and the Worker's credential has the
 * recipe's policy.
 * Only the buckets' addresses differ from the page, and only their credentials are filled in.
 *
 * `more` is added to the variables, and `secrets` to the secrets file and to `secrets.required`. `args` replaces the
 * printed flags of `wrangler dev`. A command that is run in the returned `cwd` finds the admin token by itself.
 */
export async function followRecipe(scope, heading, options = {}) {
  const { args, more = "", policy, secrets = {}, startServer = startMinio } = options;
  const { sh, toml, json } = blocksOf("recipes", heading);
  const cwd = emptyProject();
  const words = sh[0].trim().split(/[\s\\]+/);
  const printed = await succeed(cli(...words.slice(2)), { cwd });
  assert.equal(readFileSync(`${cwd}/wrangler.toml`, "utf8"), toml[0]);

  const remote = [...toml[0].matchAll(/(\w+)_BUCKET_URL = "https:..([\w-]+).*/g)];
  const server = await startServer({
    closed: [...new Set(remote.map(([, , bucket]) => bucket))],
    policy: policy ?? json[0],
  });
  scope.after(server.stop);
  const buckets = Object.fromEntries(remote.map(([, name, bucket]) => [name, server.bucket(bucket)]));

  let settings = toml[0] + more;
  for (const [line, name] of remote) settings = settings.replace(line, `${name}_BUCKET_URL = "${buckets[name].url}"`);
  let secretsText = readFileSync(`${cwd}/.dev.vars`, "utf8")
    .replace(/^# (\w+_ACCESS_KEY_ID)=.*/gm, `$1='${credentials.limited.accessKeyId}'`)
    .replace(/^# (\w+_SECRET_ACCESS_KEY)=.*/gm, `$1='${credentials.limited.secretAccessKey}'`);
  for (const [name, value] of Object.entries(secrets)) {
    settings = settings.replace("secrets.required = [", `$&"${name}", `);
    secretsText += `${name}='${value}'\n`;
  }
  writeFileSync(`${cwd}/wrangler.toml`, settings);
  writeFileSync(`${cwd}/.dev.vars`, secretsText);

  const dryRun = [process.execPath, wranglerIn(cwd), "deploy", ...printedFlags(printed, "deploy"), "--dry-run"];
  assert.doesNotMatch(await succeed(dryRun, { cwd }), /WARNING/);
  const { ADMIN_TOKEN, TEAM_PASSWORD, CLIENT_KEYS = "[]" } = parseEnv(secretsText);
  const url = await develop(scope, cwd, args ?? printedFlags(printed, "dev"));
  return {
    url,
    /** The headers of a visitor who has signed in, if the recipe is for a team. */
    member: TEAM_PASSWORD && (await teamCookie(url, TEAM_PASSWORD)),
    main: buckets.MAIN,
    fallback: buckets.READONLY,
    cwd,
    adminToken: ADMIN_TOKEN,
    clientKey: JSON.parse(CLIENT_KEYS)[0],
  };
}
