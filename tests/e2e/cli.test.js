import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { test } from "node:test";
import { freePort } from "../../scripts/wrangler-dev.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { ADMIN_TOKEN, engines } from "./support/migration.js";
import { cli, emptyFolder, execute } from "./support/project.js";
import { answer, reset, s3Error } from "./support/scripted-bucket.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, urls } = await scriptedBuckets("main", "readonly");

async function expect(command, code, text, options = { env: { ADMIN_TOKEN } }) {
  const result = await execute(command, options);
  assert.match(result.output, text);
  assert.equal(result.code, code, result.output);
  assert.doesNotMatch(result.output, /hush|^ +at /m);
  return result;
}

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
