// The cache never serves what the bucket has since changed or deleted, beyond the lifetime that it was given.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { AwsV4Signer } from "aws4fetch";
import { eventually, open } from "./support/client.js";
import { app, commands } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { dated, forkOf } from "./support/operator.js";
import { lastModified } from "./support/scripted-bucket.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, urls } = await scriptedBuckets("main", "readonly");
const MiB = 1 << 20;
const lasting = { "cache-control": "max-age=3600" };
const cacheOf = ({ headers }) => headers["x-cache"];
const untilHit = (worker, path, headers) =>
  eventually(async () => assert.equal(cacheOf(await worker.get(path, headers)), "HIT"));

test("a delete in one isolate evicts in another, on a host that starts with the bucket's name", async (t) => {
  const host = "media.staging.example.com";
  const worker = await workerFor(t, { ...forkOf(readonly, main), S3_BUCKET_NAME: "media" }, { twoIsolates: true });
  const signing = { method: "DELETE", accessKeyId: app.id, secretAccessKey: app.secret, service: "s3", region: "auto" };
  for (const [read, deleted] of [
    ["/k", "/media/k"],
    ["/media/k", "/k"],
  ]) {
    main.put("k", "1", lasting);
    await untilHit(worker, read, { host });
    const { headers } = await new AwsV4Signer({ url: `http://${host}${deleted}`, ...signing }).sign();
    const reply = await worker.other.send(deleted, {
      method: "DELETE",
      headers: { ...Object.fromEntries(headers), host },
    });
    assert.deepEqual([reply.status, (await worker.get(read, { host })).status], [204, 404]);
  }
});

for (const more of [{}, { MAIN_MISS_TTL: 600 }]) {
  test(`no key that DeleteObjects reports as deleted is served, with ${JSON.stringify(more)}`, async (t) => {
    const keys = Array.from({ length: 60 }, (_, number) => `k${number}`);
    const worker = await workerFor(t, { ...forkOf(readonly, main), ...more });
    for (const [number, key] of keys.entries()) {
      (number % 2 ? main : readonly).put(key, "1", lasting);
      await untilHit(worker, `/${key}`);
    }
    const { Deleted, Errors } = await commands(worker.url).DeleteObjects({
      Delete: { Objects: keys.map((Key) => ({ Key })) },
    });
    assert.ok(Deleted.length >= 30 && Errors.length > 0, `${Deleted.length} deleted`);
    for (const { Key } of Deleted) assert.equal((await worker.get(`/${Key}`)).status, 404, Key);
    for (const { Key, Code, Message } of Errors) {
      assert.match(`${Code} ${Message}`, /^SlowDown.*SUBREQUEST_LIMIT/);
      assert.equal((await worker.get(`/${Key}`)).status, 200, Key);
    }
  });
}

/** Serves as SeaweedFS does, whose 304 has nothing but the ETag. */
function withBare304(request, response) {
  const { etag } = main.find("a").headers;
  return request.headers["if-none-match"] === etag
    ? response.writeHead(304, { etag }).end()
    : main.serve(request, response);
}

for (const [name, always, date] of [
  ["a 304 has only the ETag", withBare304, () => ({})],
  ["both uploads fall in one second", undefined, () => dated(60)],
]) {
  test(`new headers on the same bytes show when ${name}`, async (t) => {
    const worker = await workerFor(t, urls, { probe: true });
    const headers = date();
    main.always = always;
    for (const type of ["text/plain", "application/pdf", "image/png"]) {
      main.put("a", "same", { ...headers, "content-type": type });
      for (const path of ["/a", "/a?v=1", "/a"]) {
        assert.equal((await worker.get(path)).headers["content-type"], type);
        await worker.untilIdle();
      }
    }
    main.requests.length = 0;
    assert.deepEqual([cacheOf(await worker.get("/a")), main.requests.length, main.sent], ["REVALIDATED", 1, 4]);
    main.put("a", "same", { ...headers, "cache-control": "private, no-store" });
    const reply = await worker.get("/a");
    assert.deepEqual([reply.headers["cache-control"], cacheOf(reply)], ["private, no-store", "BYPASS"]);
  });
}

/** Has main send half of its next object. Returns the function that sends the rest. */
function stallNext(bytes, headers = lasting) {
  const { promise: resumed, resolve } = Promise.withResolvers();
  main.next.push((_, response) => {
    response
      .writeHead(200, { ...headers, etag: '"stalled"', "content-length": bytes.length })
      .write(bytes.subarray(0, bytes.length / 2));
    resumed.then(() => response.end(bytes.subarray(bytes.length / 2)));
  });
  return resolve;
}

test("a slow fetch is not stored once the bucket has said that the key is gone", async (t) => {
  const worker = await workerFor(t, urls, { probe: true });
  const bytes = randomBytes(1000);
  const resume = stallNext(bytes);
  const slow = await open(worker.url, "/a");
  assert.equal((await worker.get("/a")).status, 404);
  resume();
  assert.deepEqual(Buffer.concat(await slow.toArray()), bytes);
  await worker.untilIdle();
  assert.equal((await worker.get("/a")).status, 404);
});

test("bodies that stall hold neither their keys nor the cache's memory, and arrive whole if they go on", async (t) => {
  const worker = await workerFor(t, urls);
  const bytes = randomBytes(4 * MiB);
  const stalled = [];
  for (let number = 0; number < 7; number++) stalled.push([stallNext(bytes), await open(worker.url, `/${number}`)]);
  const [resume, staying] = stalled.shift();
  for (const [, response] of stalled) response.destroy();
  for (const key of ["1", "other"]) {
    main.put(key, bytes, lasting);
    await untilHit(worker, `/${key}`);
  }
  resume();
  assert.ok(Buffer.concat(await staying.toArray()).equals(bytes));
});

test("Expires gives a lifetime", async (t) => {
  const worker = await workerFor(t, urls, { probe: true });
  for (const [key, seconds, expected] of [
    ["fresh", 600, "HIT"],
    ["expired", -600, "REVALIDATED"],
  ]) {
    main.put(key, "1", { expires: dated(seconds)["last-modified"] });
    await worker.get(`/${key}`);
    await worker.untilIdle();
    assert.equal(cacheOf(await worker.get(`/${key}`)), expected);
  }
});

for (const [name, validators, condition] of [
  ["a weak ETag", (version) => ({ etag: `W/"${version}"`, "last-modified": lastModified }), "if-none-match"],
  [
    "Last-Modified",
    (version) => ({ "last-modified": new Date(Date.parse(lastModified) - version * 1000).toUTCString() }),
    "if-modified-since",
  ],
]) {
  test(`a website's file is revalidated by ${name}`, async (t) => {
    const worker = await workerFor(t, urls, { probe: true });
    for (const version of [1, 2]) {
      // The second version has an earlier date, as after a restore, and such a server then answers 304.
      main.put("a", `${version}`);
      main.find("a").headers = validators(version);
      for (const expected of ["MISS", "REVALIDATED"]) {
        const reply = await worker.get("/a");
        assert.deepEqual([reply.text, cacheOf(reply)], [`${version}`, expected]);
        await worker.untilIdle();
      }
      assert.ok(condition in main.requests.at(-1).headers);
    }
  });
}
