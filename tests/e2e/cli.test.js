import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { freePort } from "../../scripts/wrangler-dev.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { ADMIN_TOKEN, engines } from "./support/migration.js";
import { blocksOf, cli, emptyFolder, execute, succeed } from "./support/project.js";
import { s3Error } from "./support/scripted-bucket.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, urls } = await scriptedBuckets("main", "readonly");
const buckets = ["--main", "https://a.example.com", "--fallback", "https://b.example.com"];

async function expect(command, code, text, options = { env: { ADMIN_TOKEN } }) {
  const result = await execute(command, options);
  assert.match(result.output, text);
  assert.equal(result.code, code, result.output);
  assert.doesNotMatch(result.output, /hush|^ +at /m);
  return result;
}

test("init asks its questions, and takes answers as people type them", async () => {
  const cwd = emptyFolder();
  const [staging, production] = ["staging", "production"].map(
    (name) => `https://example-${name}.s3.us-east-1.amazonaws.com`,
  );
  const input = [
    "\ufeffStaging",
    ` ${staging}/ `,
    production,
    "https://Media.staging.example.com/",
    "Y",
    "PUBLIC",
  ].join("\r\n");
  await succeed(cli("init"), { cwd, input });
  assert.equal(readFileSync(`${cwd}/wrangler.toml`, "utf8"), blocksOf("recipes", "Staging borrows production").toml[0]);
});

test("init overwrites nothing", async () => {
  for (const name of ["wrangler.toml", "wrangler.jsonc"]) {
    const cwd = emptyFolder();
    writeFileSync(`${cwd}/${name}`, "mine");
    await expect(cli("init", "staging", ...buckets), 2, /exists, and is left as it is/, { cwd });
    assert.deepEqual([readdirSync(cwd), readFileSync(`${cwd}/${name}`, "utf8")], [[name], "mine"]);
  }
});

test("init refuses bad input, and never publishes a private bucket unasked", async () => {
  const cwd = emptyFolder();
  for (const [args, text] of [
    [[], /the job is missing/],
    [["constructor", ...buckets], /write staging, migration, tiers or tenants/],
    [["staging", "--mian", "x"], /--mian/],
    [["staging", ...buckets, "--main", "s3://name"], /--main: write the bucket's root/],
    [["staging", ...buckets, "--main", "https://id:hush@a.example.com"], /--main:/],
    [["staging", ...buckets, "--fallback", 'https://b.example.com/"\nx = "'], /--fallback:/],
    [["staging", ...buckets, "--domain", 'a"b.com'], /--domain:/],
    [["staging", ...buckets, "--private"], /--access is missing/],
    [["staging", ...buckets, "--fallback", "r2://media"], /--access is missing/],
    [["staging", ...buckets, "--main", "https://b.example.com/"], /must be different/],
    [["staging", ...buckets, "--main", "http://127.0.0.1:99999"], /--main:/],
    [["tenants", ...buckets], /--domain is missing/],
  ]) {
    await expect(cli("init", ...args), 2, text, { cwd });
  }
  assert.deepEqual(readdirSync(cwd), []);
  await expect(
    cli("init", "staging", ...buckets, "--access", "signed"),
    0,
    /secret put CLIENT_KEYS.*wrangler deploy/s,
    { cwd },
  );
});

test("check exits with 0, 1 or 2, and says why", async (t) => {
  const { url } = await workerFor(t, { ...urls, ADMIN_TOKEN });
  await expect(cli("check", `${new URL(url).host}/.fallback/`), 0, /warning MAIN: It answers 403/);
  main.always = s3Error(404, "NoSuchBucket");
  await expect(cli("check", url), 1, /error +MAIN: It does not exist.*\n +Correct the bucket's name/);
  await expect(cli("check", url), 2, /not the Worker's admin token/, { env: { ADMIN_TOKEN: "wrong" } });
  await expect(cli("check", url), 2, /set ADMIN_TOKEN/, { env: { ADMIN_TOKEN: "" } });
  await expect(cli("check"), 2, /give the Worker's address/);
  await expect(cli("check", `http://127.0.0.1:${await freePort()}`), 2, /could not be reached/);
  await expect(cli("check", (await workerFor(t, urls)).url), 2, /has no admin API/);
  await expect(
    cli("check", (await workerFor(t, { ...urls, FAILOVER: "ture" })).url),
    2,
    /FAILOVER: write true or false/,
  );
  await expect(cli("migrate", url), 2, /bind the Durable Object MIGRATION/);
});

test("migrate shows progress, and exits with 0 only when main is complete", async (t) => {
  const { url } = await workerFor(
    t,
    { ...urls, MAIN_BUCKET_URL: "r2://MEDIA", ACCESS: "public", ADMIN_TOKEN },
    engines,
  );
  const hostile = "\u001b[2J\u009b.jpg";
  readonly.put("a.jpg", "bytes");
  readonly.put(hostile, "damaged", { etag: `"${"0".repeat(32)}"` });
  await expect(cli("migrate", url, "--status"), 1, /No migration has run/);
  await expect(cli("migrate", url, "--dry-run"), 1, /copied 0, .*missing 2.*comparing \[-+\]/s);
  await expect(cli("migrate", url, "--dry-run", "--stop"), 2, /no other flag/);
  const { output } = await expect(cli("migrate", url), 1, /failed ".*jpg": Its bytes do not match/);
  assert.doesNotMatch(output, /[^\P{Cc}\n]/u);
  readonly.put(hostile, "fixed");
  await expect(cli("migrate", url), 0, /copied 1, skipped 1.*\nReady to cut over/);
  await expect(cli("migrate", url, "--stop"), 0, /Ready/);
});
