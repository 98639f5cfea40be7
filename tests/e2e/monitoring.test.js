// What an operator's monitor sees: usage and health.
import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually, open } from "./support/client.js";
import { s3Source, startDev } from "./support/dev.js";
import { commands } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { admin, ADMIN_TOKEN, engines, usageBinding } from "./support/migration.js";
import { forkOf, mirroredTo } from "./support/operator.js";
import { cli, execute, succeed } from "./support/project.js";
import { hang, s3Error } from "./support/scripted-bucket.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, old } = await scriptedBuckets("main", "readonly", "old");
const MONITOR_TOKEN = "hush-monitor";
const monitor = { authorization: `Bearer ${MONITOR_TOKEN}` };
const variables = { ...forkOf(readonly, main), MONITOR_TOKEN, PRIVATE_FOLDERS: "invoices", PARALLEL_LOOKUP: true };
const counting = { durableObjects: usageBinding };
const ranked = (keys) => keys.map(({ key, count }) => `${count} ${key}`);

test("usage adds up what every isolate has served, in one row, and keeps it over a deployment", async (t) => {
  const worker = await workerFor(t, variables, { ...counting, twoIsolates: true, probe: true });
  const started = Date.now();
  for (const bucket of [main, readonly]) bucket.put("both", "12345", { "cache-control": "no-store" });
  readonly.put("a b", Buffer.alloc(1000), { "cache-control": "max-age=60" });
  await worker.get("/a+b");
  await eventually(async () => assert.equal((await worker.other.head("/a%20b")).headers["x-cache"], "HIT"));
  const earlier = (await admin(worker.other, "usage")).requests.fallback;
  await worker.other.get("/a%20b");
  await commands(worker.url).GetObject({ Key: "both" });
  for (const isolate of [worker, worker.other])
    for (const path of ["/both", "/no+such", "/invoices/1"]) await isolate.get(path);
  await worker.get("/%1B[31m");
  await admin(worker, "explain?url=/a%2520b");
  main.always = s3Error(500, "InternalError");
  await worker.get("/both");
  assert.equal(await worker.rowsWritten(), 0);

  const requests = { main: 3, fallback: 2 + earlier, missing: 3, failed: 1 };
  for (const isolate of [worker, worker.other])
    await eventually(async () => assert.deepEqual((await admin(isolate, "usage")).requests, requests), 20);
  await eventually(async () => assert.equal(await worker.rowsWritten(), 3));
  await worker.redeploy(variables);
  const report = JSON.parse((await worker.get("/.fallback/usage?days=1", monitor)).text);
  assert.deepEqual(
    [report.requests, report.bytes],
    [requests, { buckets: { MAIN: 15, READONLY: 1000 }, saved_by_cache: 1000 }],
  );
  assert.equal(
    report.hours.reduce((sum, { requests }) => sum + requests.main, 0),
    3,
  );
  assert.deepEqual(
    [ranked(report.top_missing), ranked(report.top_borrowed)],
    [["2 no+such", "1 ?[31m"], [`${2 + earlier} a b`]],
  );
  assert.ok(Date.parse(report.last_fallback_hit) >= started - 1000);

  const run = (...args) => succeed(cli("usage", worker.url, ...args), { env: { MONITOR_TOKEN } });
  assert.match(
    await run(),
    /approximate[^]*3 from main, \d+ from a fallback, 3 missing, 1 failed[^]*Missing most often:\n +2 {2}no\+such/,
  );
  assert.deepEqual(JSON.parse(await run("--json", "--days", "30")).requests, requests);
  assert.equal((await execute(cli("usage", worker.url, "--days", "0"), { env: { ADMIN_TOKEN } })).code, 2);
});

test("a video that is left early counts only what was sent of it", async (t) => {
  const worker = await workerFor(t, variables, counting);
  readonly.put("film.mp4", Buffer.alloc(100 << 20), { "cache-control": "max-age=60" });
  const response = await open(worker.url, "/film.mp4", { headers: { range: "bytes=0-" } });
  let received = 0;
  for await (const chunk of response) if ((received += chunk.length) > 3 << 20) break;
  const sent = (await admin(worker, "usage")).bytes.buckets.READONLY;
  assert.ok(sent >= 2 << 20 && sent < 30 << 20, `${sent}`);
});

test("a video that is left late counts at least what was taken of it", async (t) => {
  const worker = await workerFor(t, variables, counting);
  readonly.put("film.mp4", Buffer.alloc(120 << 20), { "cache-control": "max-age=60" });
  let received = 0;
  for await (const chunk of await open(worker.url, "/film.mp4")) if ((received += chunk.length) > 90 << 20) break;
  await eventually(async () => assert.ok((await admin(worker, "usage")).bytes.buckets.READONLY >= received));
});

test("usage has no secret from a mangled link, and no bytes that no counted read has asked for", async (t) => {
  const worker = await workerFor(t, variables, counting);
  readonly.put("a", "12345");
  await commands(worker.url).CopyObject({ Key: "b", CopySource: "fork/a" });
  for (const path of ["/x/.fallback/token/hush/a.jpg", "/a.jpg%3FX-Amz-Signature=hush"]) await worker.get(path);
  const { top_missing, bytes } = await admin(worker, "usage");
  assert.deepEqual([ranked(top_missing), bytes.buckets], [["1 a.jpg?", "1 x/.fallback/token/(token)/a.jpg"], {}]);
});

test("no request fails because the counts cannot be stored, and they are sent again", async (t) => {
  const worker = await workerFor(t, variables, { ...counting, probe: true });
  readonly.put("a", "1");
  await worker.get("/.break/env.USAGE.getByName");
  assert.equal((await worker.get("/a")).status, 200);
  assert.equal((await worker.get("/.fallback/usage", monitor)).status, 502);
  await eventually(async () => assert.equal(JSON.parse((await worker.get("/.activity")).text).pending, 0), 20);
  await worker.get("/.break/");
  assert.equal((await admin(worker, "usage")).requests.fallback, 1);
});

test("MONITOR_TOKEN opens only health and usage", async (t) => {
  const worker = await workerFor(t, variables, counting);
  const status = async (page, headers, method) => (await worker.send(`/.fallback/${page}`, { method, headers })).status;
  for (const page of ["health", "usage"])
    assert.deepEqual([await status(page, monitor), await status(page)], [200, 401]);
  for (const page of [
    "check",
    "about",
    "explain?key=a",
    "files",
    "file?key=a",
    "forks",
    "changes",
    "migration",
    "health/../check",
  ])
    assert.equal(await status(page, monitor), 401, page);
  for (const page of ["reset", "selftest", "migration"]) assert.equal(await status(page, monitor, "POST"), 401, page);
  await worker.redeploy({ ...variables, ADMIN_TOKEN: "" });
  assert.deepEqual(
    [await status("health", monitor, "HEAD"), await status("check", monitor), await status("")],
    [200, 404, 404],
  );
  await worker.redeploy({ ...variables, ADMIN_TOKEN: MONITOR_TOKEN });
  assert.match((await worker.get("/a")).text, /MONITOR_TOKEN: it is the same as ADMIN_TOKEN/);
});

test("health takes one read of each bucket, and covers the mirror's lag", async (t) => {
  const worker = await workerFor(t, { ...variables, ...mirroredTo(old), TIMEOUT_MS: 300 }, engines);
  async function health() {
    const { status, text } = await worker.get("/.fallback/health", monitor);
    return `${status} ${JSON.parse(text).problems}`;
  }
  assert.equal(await health(), "200 ");
  for (const { requests, probes } of [main, readonly, old])
    assert.deepEqual(
      [...requests, ...probes].map(({ method }) => method),
      ["GET"],
    );
  assert.equal(await worker.rowsWritten(), 0);
  readonly.always = hang;
  assert.equal(await health(), "503 Bucket READONLY did not answer in time.");
  readonly.always = (request, response) => response.end("Back soon.");
  assert.match(await health(), /^503 Bucket READONLY serves something/);
  readonly.always = undefined;

  old.always = (request, response) =>
    (request.method === "PUT" ? s3Error(500, "InternalError") : old.serve)(request, response);
  await commands(worker.url).PutObject({ Key: "a", Body: "1" });
  await eventually(async () => assert.match(await health(), /^503 The mirror is falling behind/), 30);
  old.always = undefined;
  await eventually(async () => assert.equal(await health(), "200 "), 60);
});

test("dev counts usage", async (t) => {
  const dev = await startDev(t, s3Source(readonly));
  await dev.get("/absent.jpg");
  assert.match(await succeed(cli("usage"), { cwd: dev.cwd }), /1 missing[^]*absent.jpg/);
});
