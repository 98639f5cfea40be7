// Copies and listings over chains that have routes, tenants, or a bucket with a quirk of its own.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as sdk from "@aws-sdk/client-s3";
import { app, clientOf } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { ADMIN_TOKEN, engines, migrate, report } from "./support/migration.js";
import { s3Error } from "./support/scripted-bucket.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, old, urls } = await scriptedBuckets("main", "readonly", "old");
const overR2 = { ...urls, MAIN_BUCKET_URL: "r2://MEDIA", ACCESS: "public", ADMIN_TOKEN };
const endpoint = { S3_BUCKET_NAME: "fork", CLIENT_KEYS: [app] };
const held = async (worker) => (await worker.r2("MEDIA").keys()).filter((key) => !key.includes(".fallback/"));
const call = (worker, name, input) =>
  clientOf(worker.url).send(new sdk[`${name}Command`]({ Bucket: "fork", ...input }));

test("a backfill honours chain order, fenced prefixes and deletes", async (t) => {
  const ROUTES = [{ prefix: "invoices/", buckets: ["MAIN"] }];
  const worker = await workerFor(t, { ...overR2, ...endpoint, ROUTES, FALLBACKS: "READONLY, OLD" }, engines);
  for (const key of ["both", "deleted", "invoices/1"]) readonly.put(key, "upper");
  for (const key of ["both", "lowest"]) old.put(key, "lower");
  await call(worker, "DeleteObject", { Key: "deleted" });
  const { copied, ready_to_cut_over } = await migrate(worker);
  assert.deepEqual([copied, ready_to_cut_over, await held(worker)], [2, false, ["both", "lowest"]]);
  assert.deepEqual(await report(worker), ["unreachable invoices/1", "deleted deleted"]);
  assert.equal(await (await worker.r2("MEDIA").fetch("both")).text(), "upper");
});

test("a backfill waits as long as a throttling bucket asks", async (t) => {
  const worker = await workerFor(t, overR2, engines);
  readonly.put("a.jpg", "bytes");
  const times = [];
  readonly.always = (request, response) => {
    const isThrottled = request.url.endsWith("a.jpg") && times.push(Date.now()) <= 2;
    (isThrottled ? s3Error(503, "SlowDown", { "retry-after": "3" }) : readonly.serve)(request, response);
  };
  assert.equal((await migrate(worker)).copied, 1);
  assert.ok(times[2] - times[1] >= 2900, `${times}`);
});

test("a main that ignores create-only writes is copied into only with ALLOW_COPY_RACE", async (t) => {
  const keyed = { ...urls, MAIN_ACCESS_KEY_ID: "id", MAIN_SECRET_ACCESS_KEY: "hush", ACCESS: "public", ADMIN_TOKEN };
  main.addCredential({ accessKeyId: "id", secretAccessKey: "hush" });
  readonly.put("a.jpg", "bytes");
  main.always = async (request, response) => {
    if (request.method !== "PUT") return main.serve(request, response);
    main.put(request.url.slice("/main/".length), Buffer.concat(await request.toArray()));
    response.end();
  };
  const refused = await migrate(await workerFor(t, keyed, engines));
  assert.deepEqual(
    [refused.state, /ALLOW_COPY_RACE/.test(refused.verdict), main.objects.has("a.jpg")],
    ["failed", true, false],
  );
  assert.equal((await migrate(await workerFor(t, { ...keyed, ALLOW_COPY_RACE: true }, engines))).copied, 1);
  assert.equal(`${main.objects.get("a.jpg").bytes}`, "bytes");
});

test("with RESPECT_DELETES, a versioned main's own delete marker hides the fallback's object", async (t) => {
  const worker = await workerFor(t, { ...urls, RESPECT_DELETES: true });
  readonly.put("a.jpg", "bytes");
  main.next = [s3Error(404, "NoSuchKey", { "x-amz-delete-marker": "true" })];
  assert.deepEqual([(await worker.get("/a.jpg")).status, (await worker.get("/a.jpg")).status], [404, 200]);
});

test("a tenant lists its own keys over the shared ones, and a bucket that fails fails the listing", async (t) => {
  // The first label of 127.0.0.1 is the tenant.
  const ROUTES = [{ host: "{tenant}.0.0.1", buckets: ["MAIN", "READONLY"] }];
  const worker = await workerFor(t, { ...overR2, ...endpoint, ROUTES, MAIN_PREFIX: "{tenant}" }, engines);
  await worker.r2("MEDIA").put("other/secret", "another's");
  readonly.put("shared", "shared");
  await call(worker, "PutObject", { Key: "own", Body: "own" });
  const { Contents } = await call(worker, "ListObjectsV2");
  assert.deepEqual(
    [Contents.map(({ Key }) => Key), await held(worker)],
    [
      ["own", "shared"],
      ["127/own", "other/secret"],
    ],
  );
  readonly.always = s3Error(500, "InternalError");
  await assert.rejects(call(worker, "ListObjectsV2"), { name: "InternalError" });
});
