// The secrets file: how init writes it, what wrangler takes from it, and how the other commands find it.
import assert from "node:assert/strict";
import { mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { parseEnv } from "node:util";
import { root } from "../../scripts/shell.js";
import { freePort, wranglerIn } from "../../scripts/wrangler-dev.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { cli, develop, emptyFolder, emptyProject, execute, printedFlags, succeed } from "./support/project.js";

const { main, readonly } = await scriptedBuckets("main", "readonly");
const staging = ["staging", "--main", main.url, "--fallback", readonly.url];
const signed = [...staging, "--private", "--access", "signed"];

const init = (cwd, ...args) => succeed(cli("init", ...args), { cwd });
const read = (file) => readFileSync(file, "utf8");
const secretsIn = (file) => ({ ...parseEnv(read(file)) });

/** The secrets that the printed deploy command would upload. */
async function uploadedSecrets(cwd, printed) {
  const outfile = `${emptyFolder()}/upload`;
  const flags = [...printedFlags(printed, "deploy"), "--dry-run", "--outfile", outfile];
  await succeed([process.execPath, wranglerIn(root), "deploy", ...flags], { cwd });
  const { bindings } = JSON.parse(/^\{.*"bindings".*/m.exec(read(outfile))[0]);
  const secrets = bindings.filter(({ type }) => type === "secret_text");
  return Object.fromEntries(secrets.map(({ name, text }) => [name, text]));
}

function findAdminToken(cwd, env) {
  const script = `import { findSecret } from "${root}/cli/secrets.js"; console.log(findSecret("ADMIN_TOKEN"))`;
  return execute([process.execPath, "--input-type=module", "-e", script], { cwd, env });
}

test("init generates secrets into a private file, prints none, and leaves a credential unset", async () => {
  const cwd = emptyProject();
  const printed = await init(cwd, ...signed);
  const secrets = secretsIn(`${cwd}/.dev.vars`);
  assert.deepEqual(Object.keys(secrets).toSorted(), ["ADMIN_TOKEN", "CLIENT_KEYS"]);
  assert.equal(statSync(`${cwd}/.dev.vars`).mode & 0o777, 0o600);

  const other = emptyFolder();
  await init(other, ...signed);
  for (const secret of [secrets.ADMIN_TOKEN, JSON.parse(secrets.CLIENT_KEYS)[0].secret]) {
    assert.match(secret, /^\w{32,}$/);
    assert.ok(![printed, read(`${cwd}/wrangler.toml`), read(`${other}/.dev.vars`)].join().includes(secret));
  }

  const credentials = ["MAIN", "READONLY"].flatMap((name) => [`${name}_ACCESS_KEY_ID`, `${name}_SECRET_ACCESS_KEY`]);
  const required = JSON.parse(/^secrets.required = (.*)/m.exec(read(`${cwd}/wrangler.toml`))[1]);
  assert.deepEqual(required, [...credentials, "CLIENT_KEYS", "ADMIN_TOKEN"]);
  assert.deepEqual(await uploadedSecrets(cwd, printed), secrets);
});

test("init --print writes nothing, and prints no secret", async () => {
  const cwd = emptyFolder();
  assert.doesNotMatch(await init(cwd, ...signed, "--print"), /\w{32}/);
  assert.deepEqual(readdirSync(cwd), []);
});

test("init makes git ignore the file, and keeps every rule that was there", async () => {
  for (const [before, after] of [
    [undefined, ".dev.vars\n"],
    ["dist", "dist\n.dev.vars\n"],
    ["dist\r\n.dev.vars\r\n", "dist\r\n.dev.vars\r\n"],
    [".dev.vars\n!.dev*\n", ".dev.vars\n!.dev*\n.dev.vars\n"],
  ]) {
    const cwd = emptyFolder();
    if (before) writeFileSync(`${cwd}/.gitignore`, before);
    await init(cwd, ...staging);
    assert.equal(read(`${cwd}/.gitignore`), after);
    await succeed(["git", "init"], { cwd });
    await succeed(["git", "check-ignore", ".dev.vars"], { cwd });
  }
});

test("init writes no secret under a name that exists, or that git tracks", async () => {
  for (const isDeleted of [false, true]) {
    const cwd = emptyFolder();
    writeFileSync(`${cwd}/.dev.vars`, "MINE=1\n");
    if (isDeleted) {
      await succeed(["git", "init"], { cwd });
      await succeed(["git", "add", "--force", ".dev.vars"], { cwd });
      rmSync(`${cwd}/.dev.vars`);
    }
    const printed = await init(cwd, ...staging);
    assert.deepEqual(printedFlags(printed, "dev"), ["--env-file", ".dev.vars-2"]);
    assert.deepEqual(printedFlags(printed, "deploy"), ["--secrets-file", ".dev.vars-2"]);
    assert.equal(read(`${cwd}/.gitignore`), ".dev.vars-2\n");
    if (isDeleted) assert.ok(!readdirSync(cwd).includes(".dev.vars"));
    else assert.equal(read(`${cwd}/.dev.vars`), "MINE=1\n");
  }
});

test("beside a project's own secrets, the printed steps use only the generated ones", async (t) => {
  const cwd = emptyProject();
  const own = "ADMIN_TOKEN=the-projects-own-token\nDATABASE_PASSWORD=hush\n";
  writeFileSync(`${cwd}/wrangler.toml`, 'name = "mine"\n');
  for (const file of [".dev.vars", ".env"]) writeFileSync(`${cwd}/${file}`, own);
  const printed = await init(cwd, ...staging, "--config", "media.toml");
  assert.equal(read(`${cwd}/.dev.vars`), own);
  assert.deepEqual(await uploadedSecrets(cwd, printed), secretsIn(`${cwd}/.dev.vars-media`));

  readonly.put("a.jpg", "borrowed");
  const url = await develop(t, cwd, printedFlags(printed, "dev"));
  await succeed(cli("check", url, "--key", "a.jpg"), { cwd });
});

test("a configuration in another folder gets its secrets there, and finds the package", async () => {
  const cwd = emptyProject();
  mkdirSync(`${cwd}/deploy`);
  const printed = await init(cwd, ...staging, "--config", "deploy/media.toml");
  assert.match(printed, /^ +cd deploy$/m);
  assert.deepEqual(await uploadedSecrets(`${cwd}/deploy`, printed), secretsIn(`${cwd}/deploy/.dev.vars-media`));

  const { code, output } = await execute(cli("init", ...staging, "--config", "absent/media.toml"), { cwd });
  assert.match(output, /--config: the folder absent does not exist/);
  assert.equal(code, 2);
});

test("a secret comes from the environment, or else from the file", async () => {
  const cwd = emptyFolder();
  const found = async (env) => (await findAdminToken(cwd, env)).stdout.trim();
  assert.equal(await found(), "undefined");
  for (const text of ["ADMIN_TOKEN=a b # note", '\ufeffexport ADMIN_TOKEN = "a b"\r\n', "ADMIN_TOKEN='a b'\n"]) {
    writeFileSync(`${cwd}/.dev.vars`, text);
    assert.equal(await found(), "a b");
  }
  assert.equal(await found({ ADMIN_TOKEN: "exported" }), "exported");
  assert.equal(await found({ ADMIN_TOKEN: "" }), "a b");
  writeFileSync(`${cwd}/.dev.vars`, "# ADMIN_TOKEN=old\nADMIN_TOKEN=\nOTHER=1\n");
  assert.equal(await found(), "undefined");
});

test("with two Workers in a folder, a command must be told which file to read", async () => {
  const cwd = emptyFolder();
  await init(cwd, ...staging);
  const printed = await init(cwd, ...staging, "--config", "media.toml");
  assert.match(printed, /BUCKET_FALLBACK_SECRETS=.dev.vars-media npx bucket-fallback check/);
  assert.match((await findAdminToken(cwd)).output, /set BUCKET_FALLBACK_SECRETS to .dev.vars or .dev.vars-media/);
  const { stdout } = await findAdminToken(cwd, { BUCKET_FALLBACK_SECRETS: ".dev.vars-media" });
  assert.equal(stdout.trim(), secretsIn(`${cwd}/.dev.vars-media`).ADMIN_TOKEN);
  assert.match((await findAdminToken(cwd, { BUCKET_FALLBACK_SECRETS: "absent" })).output, /absent does not exist/);
});

test("a command for a local Worker names each secret that wrangler dev leaves out", async () => {
  const cwd = emptyFolder();
  await init(cwd, ...signed);
  const check = async () => (await execute(cli("check", `127.0.0.1:${await freePort()}`), { cwd })).output;
  assert.doesNotMatch(await check(), /warning/);
  writeFileSync(`${cwd}/.dev.vars`, "MAIN_SESSION_TOKEN=hush\n", { flag: "a" });
  const output = await check();
  assert.match(output, /warning: .*MAIN_SESSION_TOKEN.*secrets.required in wrangler.toml/);
  assert.doesNotMatch(output, /hush/);
});

test("a secrets file that init did not write is never sent to a remote Worker", async () => {
  const cwd = emptyFolder();
  writeFileSync(`${cwd}/.dev.vars`, "ADMIN_TOKEN=the-applications-own\n");
  const { code, output } = await execute(cli("check", "media.example.invalid"), { cwd, env: { ADMIN_TOKEN: "" } });
  assert.equal(code, 2);
  assert.match(output, /set ADMIN_TOKEN/);
});

test("two configurations for one job name two Workers", async () => {
  const cwd = emptyFolder();
  const names = [];
  for (const config of ["photos.toml", "Old_Invoices.toml"]) {
    const buckets = ["--main", "https://new.example.com", "--fallback", "https://old.example.com"];
    await succeed(cli("init", "staging", ...buckets, "--config", config), { cwd });
    names.push(/^name = "(.*)"/m.exec(readFileSync(`${cwd}/${config}`, "utf8"))[1]);
  }
  assert.deepEqual(names, ["photos-staging", "old-invoices-staging"]);
});
