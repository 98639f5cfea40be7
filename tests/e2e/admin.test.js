import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "./support/client.js";
import { scriptedBuckets, sharedWorker } from "./support/fixtures.js";
import { ADMIN_TOKEN } from "./support/migration.js";
import { s3Error } from "./support/scripted-bucket.js";
import { credentials, signedBucket, startSeaweed } from "./support/seaweed.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, urls } = await scriptedBuckets("main", "readonly");
const bearer = { authorization: `Bearer ${ADMIN_TOKEN}` };
const worker = await sharedWorker({ ...urls, ADMIN_TOKEN, ROUTES: [{ prefix: "invoices/", buckets: ["MAIN"] }] });
const ask = async (path, of = worker) => JSON.parse((await of.get(`/.fallback/${path}`, bearer)).text);

test("the admin API is 401 without the token", async () => {
  for (const path of ["check", "explain?key=a", "migration", "other", `check?token=${ADMIN_TOKEN}`]) {
    for (const headers of [
      {},
      { authorization: "Bearer wrong" },
      { authorization: "Bearer " },
      { cookie: ADMIN_TOKEN },
    ]) {
      const reply = await worker.get(`/.fallback/${path}`, headers);
      assert.deepEqual([reply.status, reply.headers["www-authenticate"]], [401, "Bearer"]);
    }
  }
  assert.deepEqual(main.requests, []);
  assert.equal((await worker.get("/.fallback/other", bearer)).status, 404);
  assert.equal((await worker.send("/.fallback/check", { method: "POST", headers: bearer })).status, 405);
});

test("check says what is wrong with each real bucket, and how to fix it", async (t) => {
  const seaweed = await startSeaweed({ closed: ["vault"] });
  t.after(seaweed.stop);
  const { url } = seaweed.bucket("vault");
  readonly.always = s3Error(301, "PermanentRedirect", { "x-amz-bucket-region": "eu-west-2" });
  const variables = {
    ...signedBucket("MAIN", url, credentials.reader),
    ...signedBucket("SECRET", url, { ...credentials.reader, secretAccessKey: "hush" }),
    ...signedBucket("KEY", url, { ...credentials.reader, accessKeyId: "nobody" }),
    ...signedBucket("GONE", `${url}-typo`, credentials.reader),
    CLOSED_BUCKET_URL: url,
    MOVED_BUCKET_URL: readonly.url,
    BOUND_BUCKET_URL: "r2://MEDIA",
    FALLBACKS: "SECRET, KEY, GONE, CLOSED, MOVED, BOUND",
  };
  const report = await ask(
    "check",
    await workerFor(t, { ...variables, ADMIN_TOKEN, ACCESS: "public" }, { r2Buckets: ["MEDIA"] }),
  );
  const expected = [
    /^MAIN ok/,
    /^SECRET error .* Correct SECRET_SECRET_ACCESS_KEY/,
    /^KEY error .* Correct KEY_ACCESS_KEY_ID/,
    /^GONE error It does not exist.* GONE_BUCKET_URL/,
    /^CLOSED warning It answers 403 .* ambiguous.* CLOSED_ACCESS_KEY_ID/,
    /^MOVED error .* set MOVED_REGION to eu-west-2/,
    /^BOUND warning .* It is empty/,
  ];
  const lines = report.buckets.map(({ name, status, finding, mend }) => `${name} ${status} ${finding} ${mend}`);
  expected.forEach((pattern, index) => assert.match(lines[index], pattern));
  assert.equal(report.ok, false);
  assert.doesNotMatch(JSON.stringify(report), /hush|reader-secret/);
});

test("check probes each tenant that has a bucket of its own", async (t) => {
  const ROUTES = [{ host: "{tenant}.example.com", tenants: ["main", "other"], buckets: ["OWN"] }];
  const variables = { MAIN_BUCKET_URL: readonly.url, OWN_BUCKET_URL: main.url.replace(/main$/, "{tenant}"), ROUTES };
  const { ok, buckets } = await ask("check", await workerFor(t, { ...variables, ADMIN_TOKEN }));
  assert.deepEqual(
    [ok, ...buckets.slice(0, 2).map(({ tenant, status }) => `${tenant} ${status}`)],
    [false, "main warning", "other error"],
  );
});

test("check is ok only once it has read a real object, and names what is in the way", async (t) => {
  const seaweed = await startSeaweed({ open: ["site"], closed: ["vault", "own"] });
  t.after(seaweed.stop);
  const [site, vault, own] = ["site", "vault", "own"].map(seaweed.bucket);
  for (const key of ["uploads/a.jpg", "media/b.jpg"]) await Promise.all([site.put(key, "1"), vault.put(key, "1")]);
  const keyed = signedBucket("READONLY", vault.url, credentials.reader);
  const endpoint = { S3_BUCKET_NAME: "media", CLIENT_KEYS: [{ id: "a", secret: "hush", access: "write" }] };
  for (const [settings, query, isOk, said] of [
    [keyed, "", true, /has read .{1,2}media.b.jpg/],
    [{ ...keyed, READONLY_PREFIX: "upload" }, "", false, /nothing under the prefix .{1,2}upload/],
    [{ ...keyed, READONLY_BUCKET_URL: `${vault.url}/uploads/a.jpg` }, "", false, /URL is that of one object/],
    [{ READONLY_BUCKET_URL: site.url }, "", false, /could not verify.*--key/],
    [{ READONLY_BUCKET_URL: site.url }, "key=https://media.example.com/uploads/a.jpg%3Fv=2", true, /has read/],
    [{ READONLY_BUCKET_URL: site.url, ...endpoint }, "key=uploads/a.jpg", false, /READONLY.*s3:ListBucket/],
    [{ ...keyed, ...endpoint }, "", true, /takes writes.*It has a folder media/],
    [
      { ...keyed, ...signedBucket("MAIN", own.url, credentials.reader), COPY_ON_READ: true },
      "",
      false,
      /cannot be written/,
    ],
    [{ ...keyed, CORS_ORIGIN: "*" }, "", false, /did you mean CORS_ORIGINS/],
  ]) {
    const variables = {
      ...signedBucket("MAIN", own.url, credentials.writer),
      ACCESS: "public",
      ADMIN_TOKEN,
      ...settings,
    };
    const checked = await workerFor(t, variables);
    const text = JSON.stringify(await ask(`check?${query}`, checked));
    assert.match(text, said);
    assert.equal(JSON.parse(text).ok, isOk, text);
    assert.doesNotMatch(text, /hush|-secret/);
    await checked.stop();
  }
});

test("explain shows the route and each bucket's answer", async () => {
  readonly.put("a b.jpg", "borrowed");
  // The bucket has a simulated latency, which `explain` must report.
  readonly.delay = 60;
  const { route, served_by, buckets } = await ask("explain?key=a%20b.jpg");
  assert.deepEqual([route.number, served_by], [null, "READONLY"]);
  assert.deepEqual(
    buckets.map(({ name, outcome, size }) => [name, outcome, size]),
    [
      ["MAIN", "miss", null],
      ["READONLY", "hit", 8],
    ],
  );
  assert.ok(buckets[1].ms >= 50);
  assert.equal((await ask("explain?key=https://media.example.com/a%2520b.jpg%3Fv=1")).served_by, "READONLY");
  const fenced = await ask("explain?key=invoices/1.pdf");
  assert.deepEqual([fenced.route.number, fenced.buckets.length, fenced.served_by], [1, 1, null]);
  main.always = s3Error(404, "NoSuchBucket");
  assert.match((await ask("explain?key=a%20b.jpg")).summary, /MAIN fails/);
  for (const query of ["", "?key=", "?key=../x", "?key=a&host=https://a.example", "?key=.fallback/x"]) {
    assert.equal((await worker.get(`/.fallback/explain${query}`, bearer)).status, 400, query);
  }
});

test("an upload cannot become a service worker over the admin page", async () => {
  main.put("sw.js", "script");
  main.put("app/sw.js", "script");
  assert.equal((await worker.get("/sw.js", { "service-worker": "script" })).status, 403);
  assert.equal((await worker.get("/app/sw.js", { "service-worker": "script" })).status, 200);
});

test("LOG_REQUESTS writes one JSON line a request, and ANALYTICS one data point", async (t) => {
  const options = { probe: true, analyticsEngineDatasets: { ANALYTICS: { dataset: "media" } } };
  const watched = await workerFor(t, { ...urls, LOG_REQUESTS: true }, options);
  readonly.put('a"\n.jpg', "borrowed");
  await watched.get("/a%22%0A.jpg?token=hush", { host: "media.example.com" });
  await eventually(() => assert.equal(watched.logs.length, 1));
  const line = JSON.parse(watched.logs[0]);
  assert.deepEqual([line.path, line.status, line.served_from], ["/a%22%0A.jpg", 200, "fallback"]);
  assert.deepEqual(
    line.buckets.map(({ outcome }) => outcome),
    ["miss", "hit"],
  );
  const [point, ...others] = JSON.parse((await watched.get("/.points")).text);
  assert.deepEqual(
    [point.indexes, point.blobs.slice(0, 4)],
    [["media.example.com"], ["GET", "/a%22%0A.jpg", "fallback", "readonly"]],
  );
  assert.deepEqual([point.doubles[0], point.doubles[2], others], [200, 8, []]);
});
