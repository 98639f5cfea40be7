import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { after } from "node:test";
import { offline, root } from "../../../scripts/shell.js";
import { freePort, wranglerDev, wranglerIn } from "../../../scripts/wrangler-dev.js";
import { ADMIN_TOKEN } from "./migration.js";
import { keys, signedBucket, startSeaweed } from "./seaweed.js";

const folders = mkdtempSync(`${tmpdir()}/projects-`);
after(() => rmSync(folders, { recursive: true, force: true }));

export const emptyFolder = () => mkdtempSync(`${folders}/`);

/** Gives the exit code, and all that was printed. */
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

/** `wrangler dev` in a folder, until the end of `scope`. `HOST` in an argument stands for its own address. */
export async function develop(scope, cwd, args = []) {
  const port = await freePort();
  let printed = "";
  args = args.map((arg) => arg.replace("HOST", `127.0.0.1:${port}`));
  const dev = wranglerDev({ cwd, port, args, variables: {}, print: (text) => (printed += text) });
  scope.after(dev.stop);
  return dev.ready.catch(() => assert.fail(printed));
}

/**
 * Follows a recipe of docs/recipes.md. Its buckets are SeaweedFS's, and the Worker's key has the recipe's policy.
 * Only the buckets' addresses differ from the page.
 */
export async function followRecipe(scope, heading, { args, more = "", policy, secrets } = {}) {
  const { sh, toml, json } = blocksOf("recipes", heading);
  const cwd = emptyFolder();
  mkdirSync(`${cwd}/node_modules`);
  symlinkSync(root, `${cwd}/node_modules/bucket-fallback`);
  symlinkSync(`${root}/node_modules/wrangler`, `${cwd}/node_modules/wrangler`);
  const printed = await succeed(
    cli(
      ...sh[0]
        .trim()
        .split(/[\s\\]+/)
        .slice(2),
    ),
    { cwd },
  );
  assert.equal(readFileSync(`${cwd}/wrangler.toml`, "utf8"), toml[0]);
  writeFileSync(`${cwd}/wrangler.toml`, toml[0] + more);
  assert.doesNotMatch(await succeed([process.execPath, wranglerIn(cwd), "deploy", "--dry-run"], { cwd }), /WARNING/);

  const remote = [...toml[0].matchAll(/(\w+)_BUCKET_URL = "https:..([\w-]+)/g)];
  const seaweed = await startSeaweed({
    closed: [...new Set(remote.map(([, , bucket]) => bucket))],
    policy: policy ?? json[0],
  });
  scope.after(seaweed.stop);
  const buckets = Object.fromEntries(remote.map(([, name, bucket]) => [name, seaweed.bucket(bucket)]));
  const known = Object.assign(
    { ADMIN_TOKEN },
    ...Object.entries(buckets).map(([name, { url }]) => signedBucket(name, url, keys.limited)),
  );
  const wanted = Object.entries(known).filter(
    ([name]) => name.endsWith("_URL") || printed.includes(`secret put ${name}`),
  );
  writeFileSync(
    `${cwd}/.dev.vars`,
    [...wanted, ...Object.entries(secrets ?? {})].map(([name, value]) => `${name}='${value}'\n`).join(""),
  );
  const flags = args ?? /wrangler dev(.*)/.exec(printed)[1].split(" ").filter(Boolean);
  return { url: await develop(scope, cwd, flags), main: buckets.MAIN, fallback: buckets.READONLY };
}
