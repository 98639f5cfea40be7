import assert from "node:assert/strict";
import { once } from "node:events";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { test } from "node:test";
import { parseBucket } from "../../cli/buckets.js";
import { freePort } from "../../scripts/wrangler-dev.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { ADMIN_TOKEN, engines } from "./support/migration.js";
import { blocksOf, cli, emptyFolder, execute, succeed } from "./support/project.js";
import { answer, reset, s3Error } from "./support/scripted-bucket.js";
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

test("init overwrites nothing, and adds to a project that has a wrangler file", async () => {
  for (const name of ["wrangler.toml", "wrangler.jsonc"]) {
    const cwd = emptyFolder();
    writeFileSync(`${cwd}/${name}`, "mine");
    await expect(cli("init", "staging", ...buckets), 2, /MAIN_BUCKET_URL = .*exists, and is left as it is/s, { cwd });
    await expect(cli("init", "staging", ...buckets, "--print"), 0, /MAIN_BUCKET_URL = /, { cwd });
    assert.deepEqual([readdirSync(cwd), readFileSync(`${cwd}/${name}`, "utf8")], [[name], "mine"]);
    await expect(cli("init", "staging", ...buckets, "--config", "media.toml"), 0, /deploy --config media.toml/, {
      cwd,
    });
    assert.match(readFileSync(`${cwd}/media.toml`, "utf8"), /MAIN_BUCKET_URL = /);
  }
});

test("init takes whatever people copy to name a bucket, or says what it needs", async () => {
  const [aws, google] = ["https://media.s3.eu-west-2.amazonaws.com", "https://storage.googleapis.com/media"];
  for (const [given, url] of [
    ["s3://media/", aws],
    ["'arn:aws:s3:::media/uploads/*'", `${aws}/uploads`],
    ["s3://media.example.com", "https://s3.eu-west-2.amazonaws.com/media.example.com"],
    ["media.s3.eu-west-2.amazonaws.com", aws],
    ["https://us-east-1.console.aws.amazon.com/s3/buckets/media?region=eu-west-2&prefix=a/&tab=objects", `${aws}/a`],
    ["gs://media", google],
    ["https://console.cloud.google.com/storage/browser/media;tab=objects?project=x", google],
    ["https://dash.cloudflare.com/0123abcd/r2/default/buckets/media", "r2://media"],
    ["abfss://media@account.dfs.core.windows.net", "https://account.blob.core.windows.net/media"],
    ["localhost:9000/media", "http://localhost:9000/media"],
  ]) {
    assert.equal(parseBucket(given, "eu-west-2").url, url);
  }
  for (const [given, need] of [
    ["s3://media", /--region/],
    ["media", /bucket's root/],
    ["s3.eu-west-2.amazonaws.com", /add the bucket's name/],
    ["https://0123abcd.us.r2.cloudflarestorage.com", /add the bucket's name/],
    [`${aws}/photos/cat.jpg`, /one file/],
    ["https://portal.azure.com/#view/Storage", /console/],
  ]) {
    assert.throws(() => parseBucket(given), need);
  }
  const sas = ["--fallback", "https://a.blob.core.windows.net/media?sv=1&sig=hush", "--access", "public"];
  const cwd = emptyFolder();
  await expect(cli("init", "staging", ...buckets, ...sas), 0, /secret put READONLY_BUCKET_URL/, { cwd });
  assert.doesNotMatch(readFileSync(`${cwd}/wrangler.toml`, "utf8"), /hush|^READONLY_BUCKET_URL/m);
  await expect(cli("--version"), 0, /^\d+\.\d+\.\d+\n$/);
});

test("init refuses bad input, and never publishes a private bucket unasked", async () => {
  const cwd = emptyFolder();
  for (const [args, text] of [
    [[], /the job is missing/],
    [["constructor", ...buckets], /write staging, website, previews, migration/],
    [["staging", "--mian", "x"], /--mian/],
    [["staging", ...buckets, "--main", "s3://name"], /--main: add the bucket's region/],
    [["staging", ...buckets, "--main", "https://id:hush@a.example.com"], /--main:/],
    [["staging", ...buckets, "--fallback", 'https://b.example.com/"\nx = "'], /--fallback:/],
    [["staging", ...buckets, "--domain", 'a"b.com'], /--domain:/],
    [["staging", ...buckets, "--private"], /--access is missing/],
    [["staging", ...buckets, "--fallback", "r2://media"], /--access is missing/],
    [["staging", ...buckets, "--main", "https://b.example.com/"], /must be different/],
    [["staging", ...buckets, "--main", "http://127.0.0.1:99999"], /--main:/],
    [["tenants", ...buckets], /--domain is missing/],
    ...[
      ["photo.jpg", /one file/],
      ["https://b.example.com/a/IMG_1.HEIC", /one file/],
      ["https://b.example.com/report.docx", /one file/],
      ["https://b.example.com/a?AWSAccessKeyId=id&Expires=1&Signature=hush", /one file/],
      ["https://supabase.com/dashboard/project/abc/storage/buckets/media", /console/],
      ["f004.backblazeb2.com", /add the bucket's name, as in https:..f004.backblazeb2.com.file.NAME/],
      ["fsn1.your-objectstorage.com", /add the bucket's name/],
      ["https://b.example.com/a/*/b", /no wildcard/],
    ].map(([given, said]) => [["staging", ...buckets, "--fallback", given], said]),
    [["staging", ...buckets, "--main", "https://:hush@a.example.com"], /--main: leave out the password/],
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
  await expect(cli("check", url), 1, /READONLY: .*It is empty/);
  readonly.put("a.jpg", "borrowed");
  await expect(cli("check", url, "--key", "b.jpg"), 1, /No bucket serves the key "b.jpg"/);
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
  await expect(cli("migrate", url, "--dry-run"), 1, /To copy: 12 B.*copied 0, .*missing 2.*comparing \[-+\]/s);
  await expect(cli("migrate", url, "--dry-run", "--stop"), 2, /no other flag/);
  const { output } = await expect(cli("migrate", url), 1, /failed ".*jpg": Its bytes do not match/);
  assert.doesNotMatch(output, /[^\P{Cc}\n]/u);
  readonly.put(hostile, "fixed");
  await expect(cli("migrate", url), 0, /copied 1, skipped 1.*\nReady to cut over/);
  await expect(cli("migrate", url, "--stop"), 0, /Ready/);

  readonly.put("./odd.jpg", "1");
  const file = `${emptyFolder()}/report.jsonl`;
  await expect(cli("migrate", url, "--report", file), 1, /unreachable 1: .*\n +"\.\/odd.jpg": .*Not ready/s);
  assert.equal(JSON.parse(readFileSync(file, "utf8")).kind, "unreachable");
  await expect(cli("migrate", url, "--accept", "missing"), 2, /conflict or unreachable/);
  await expect(cli("migrate", url, "--accept", "unreachable"), 0, /1 that you have waived/);
  await expect(cli("migrate", url, "--status"), 0, /These figures are \d+ s old/);
});

test("migrate says when its figures are stale, and gives up on a silent Worker", async (t) => {
  const running = { state: "running", phase: "copying", copied: 0, skipped: 0, failed: 0, listed: 9, seconds_left: 7 };
  const answers = [answer(200, { "content-type": "application/json" }, JSON.stringify(running)), reset];
  const server = createServer((...exchange) => answers.shift()?.(...exchange));
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  await expect(cli("migrate", `127.0.0.1:${server.address().port}`), 2, /figures are stale.*did not answer in 30 s/s);
});
