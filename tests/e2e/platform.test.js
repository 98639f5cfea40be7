// What Cloudflare's runtime can do to the Worker: throw, run out, and hand over secrets late.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { AwsClient } from "aws4fetch";
import { eventually, send } from "./support/client.js";
import { credentials, signedBucket } from "./support/credentials.js";
import { app, commands } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { admin, ADMIN_TOKEN, control, engines } from "./support/migration.js";
import { s3Error } from "./support/scripted-bucket.js";
import { startWorker, workerFor } from "./support/worker.js";

const { main, readonly, urls } = await scriptedBuckets("main", "readonly");
const endpoint = { ACCESS: "public", ADMIN_TOKEN, S3_BUCKET_NAME: "fork", CLIENT_KEYS: [app] };
const settings = { ...urls, ...signedBucket("MAIN", main.url, credentials.writer), ...endpoint };
const client = new AwsClient({ accessKeyId: app.id, secretAccessKey: app.secret, service: "s3", retries: 0 });

test("a length that JavaScript cannot count fails only its own request", async (t) => {
  const worker = await workerFor(
    t,
    { ...settings, COPY_ON_READ: true, READONLY_EDGE_TTL: 60, TIMEOUT_MS: 1000 },
    { probe: true },
  );
  readonly.put("fine", "1");
  for (const length of ["9007199254740992", "9223372036854775807"]) {
    const huge = [
      [200, { "content-length": length }],
      [206, { "content-length": "1", "content-range": `bytes 0-0/${length}` }],
    ];
    for (const [status, headers] of huge) {
      readonly.always = (request, response) =>
        request.url.includes("huge")
          ? response.writeHead(status, { ...headers, etag: '"1"' }).write("1")
          : readonly.serve(request, response);
      const answer = await worker.get("/huge", status === 206 ? { range: "bytes=0-0" } : {});
      assert.deepEqual([answer.status, (await worker.get("/fine")).text], [502, "1"]);
    }
  }
  assert.equal((await worker.memory()).instances, 1);
});

const platformFunctions = [
  ...["fetch", "FixedLengthStream", "Blob", "crypto.DigestStream", "caches.open"],
  ...["Cache.prototype.match", "Cache.prototype.put", "ReadableStream.prototype.cancel"],
  ...["ReadableStream.prototype.getReader", "WritableStream.prototype.abort"],
  ...["get", "head", "put", "list", "delete", "createMultipartUpload"].map((method) => `env.MEDIA.${method}`),
  ...["env.COPY_QUEUE.sendBatch", "env.MIGRATION.idFromName", "env.MIGRATION.get", "env.ANALYTICS.writeDataPoint"],
];

test("a function of the platform that throws never crashes the instance", async (t) => {
  const variables = { ...settings, MAIN_BUCKET_URL: "r2://MEDIA", COPY_ON_READ: true, READONLY_EDGE_TTL: 60 };
  delete variables.MAIN_ACCESS_KEY_ID;
  delete variables.MAIN_SECRET_ACCESS_KEY;
  const analyticsEngineDatasets = { ANALYTICS: { dataset: "requests" } };
  const worker = await workerFor(
    t,
    { ...variables, TIMEOUT_MS: 1000 },
    { ...engines, analyticsEngineDatasets, probe: true },
  );
  const s3 = commands(worker.url);
  for (const name of platformFunctions) {
    readonly.put(name, "bytes");
    readonly.put(`${name}.mp4`, Buffer.alloc(5 << 20));
    assert.equal((await worker.get(`/.break/${name}`)).status, 200, name);
    await Promise.allSettled([
      worker.get(`/${name}`),
      worker.head(`/${name}`),
      worker.get(`/${name}.mp4`, { range: "bytes=0-9" }),
      s3.PutObject({ Key: `${name}.new`, Body: "1" }),
      s3.CreateMultipartUpload({ Key: `${name}.parts` }),
      s3.DeleteObjects({ Delete: { Objects: [{ Key: `${name}.gone` }] } }),
      s3.ListObjectsV2(),
      control(worker),
    ]);
    await worker.get("/.break/");
    assert.deepEqual([(await worker.get(`/${name}`)).text, (await worker.memory()).instances], ["bytes", 1], name);
  }
});

test("R2's error 100100 reaches the client as EntityTooLarge", async (t) => {
  const worker = await workerFor(t, { ...endpoint, MAIN_BUCKET_URL: "r2://MEDIA" }, { ...engines, probe: true });
  const s3 = commands(worker.url);
  await s3.PutObject({ Key: "small", Body: "1" });
  await worker.get("/.break/env.MEDIA.put", { "test-error": "put: Your proposed upload is too large. (100100)" });
  await assert.rejects(s3.PutObject({ Key: "large", Body: "1" }), { name: "EntityTooLarge" });
});

test("concurrent XML bodies share a budget of memory, and all are answered", async (t) => {
  const worker = await workerFor(t, settings, { probe: true });
  await commands(worker.url).DeleteObject({ Key: "first" });
  // Main has a simulated latency, because each document stays in memory for as long as its deletes take.
  main.delay = 150;
  const body = `<Delete><Object><Key>a</Key></Object>${" ".repeat(4_000_000)}</Delete>`;
  const remove = async () => (await client.fetch(`${worker.url}/fork?delete`, { method: "POST", body })).status;
  assert.deepEqual(await Promise.all(Array.from({ length: 20 }, remove)), Array(20).fill(200));
  const { bytes } = await worker.memory();
  assert.ok(bytes < 40 << 20, `${bytes >> 20} MiB`);
});

test("secrets are read from Secrets Store bindings", async (t) => {
  const secrets = {
    READONLY_ACCESS_KEY_ID: credentials.reader.accessKeyId,
    READONLY_SECRET_ACCESS_KEY: credentials.reader.secretAccessKey,
    CLIENT_KEYS: JSON.stringify([app]),
    ADMIN_TOKEN,
  };
  const binding = (name) => [name, { store_id: "store", secret_name: name }];
  const secretsStoreSecrets = Object.fromEntries(Object.keys(secrets).map(binding));
  const worker = await workerFor(t, { ...urls, ACCESS: "public" }, { secretsStoreSecrets });
  delete readonly.policies.anonymous;
  readonly.put("a", "private");
  const unread = await worker.get("/a");
  assert.equal(unread.status, 500);
  assert.match(unread.text, /READONLY_SECRET_ACCESS_KEY: .*Secrets Store/);

  for (const [name, value] of Object.entries(secrets)) {
    await (await worker.miniflare.getSecretsStoreSecretAPI(name))().create(value);
  }
  assert.equal((await worker.get("/a")).text, "private");
  const checked = await admin(worker, "check");
  assert.equal(checked.buckets[1].kind, "signed");
  assert.ok(!JSON.stringify([checked, worker.logs]).includes(credentials.reader.secretAccessKey));
});

const mirrored = { ...settings, MIRROR_WRITES_TO: "OLD", ...signedBucket("OLD", readonly.url, credentials.writer) };

test("in an outage of the mirror, one key probes and the rest wait", async (t) => {
  const worker = await workerFor(t, mirrored, engines);
  const s3 = commands(worker.url);
  await s3.PutObject({ Key: "first", Body: "1" });
  await eventually(() => assert.ok(readonly.find("first")));
  readonly.always = s3Error(500, "InternalError");
  for (let number = 0; number < 50; number++) await s3.PutObject({ Key: `key${number}`, Body: "1" });
  const failures = () => worker.logs.filter((line) => line.includes("It is not mirrored")).length;
  await eventually(() => assert.ok(failures() >= 50), 60);
  // Real time must pass, so that the count starts inside the mirror's back-off, after the first round of attempts.
  await sleep(1000);
  const rowsBefore = await worker.rowsWritten();
  const failuresBefore = failures();
  await eventually(() => assert.ok(failures() > failuresBefore), 60);
  // Real time must pass, to show that no other key is tried after the one that probes.
  await sleep(1000);
  assert.equal(failures(), failuresBefore + 1);
  assert.ok((await worker.rowsWritten()) - rowsBefore < 15);

  readonly.always = undefined;
  await eventually(async () => assert.equal((await control(worker)).mirror.waiting, 0), 120);
  assert.equal(readonly.keys().filter((key) => key.startsWith("key")).length, 50);
});

test("once the day's rows are used up, an upload gets a 503 and the instance lives on", async (t) => {
  const worker = await workerFor(t, mirrored, { ...engines, rowsLeft: 3, probe: true });
  await assert.rejects(commands(worker.url).PutObject({ Key: "a", Body: "1" }), { name: "ServiceUnavailable" });
  assert.equal((await control(worker)).mirror.waiting, 0, "half a row is rolled back");
  assert.equal((await worker.memory()).instances, 1);
});

test("the imitation of the edge fails a Worker at its 51st subrequest, unless the plan is Paid", async () => {
  const Delete = { Objects: Array.from({ length: 60 }, (_, number) => ({ Key: `key${number}` })) };
  for (const plan of ["free", "paid"]) {
    const worker = await startWorker({ ...settings, SUBREQUEST_LIMIT: 1000 }, { plan });
    const { Errors = [] } = await commands(worker.url).DeleteObjects({ Delete });
    assert.equal(Errors.length > 0, plan === "free");
    if (plan === "free") await assert.rejects(worker.stop(), /subrequest 51/);
    else await worker.stop();
  }
});

test("the scripted bucket refuses an unsigned Content-MD5, as AWS does", async () => {
  const writer = new AwsClient({ ...credentials.writer, service: "s3", region: "us-east-1" });
  const signed = Object.fromEntries((await writer.sign(`${main.url}/a`, { method: "PUT" })).headers);
  const put = (headers) => send(main.url, "/main/a", { method: "PUT", headers: { ...signed, ...headers }, body: "1" });
  assert.equal((await put({})).status, 200);
  assert.equal((await put({ "content-md5": "xMpCOKC5I4INzFCab3WEmw==" })).status, 403);
});
