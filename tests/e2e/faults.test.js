import assert from "node:assert/strict";
import { test } from "node:test";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { eventually, open } from "./support/client.js";
import { scriptedBuckets, sharedWorker } from "./support/fixtures.js";
import { answer, hang, reset, s3Error } from "./support/scripted-bucket.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, urls } = await scriptedBuckets("main", "readonly");
const worker = await sharedWorker(urls);
const impatient = await sharedWorker({ ...urls, TIMEOUT_MS: 300 });

test("each provider's way to say absent falls through, for GET and HEAD", async () => {
  readonly.put("a.jpg", "borrowed");
  for (const absent of [
    s3Error(403, "AccessDenied"),
    s3Error(404, "NoSuchKey"),
    answer(404, { "content-type": "text/html" }, "<!doctype html>".padEnd(30_000)),
    answer(404, { "content-type": "application/json" }, '{"code":"not_found","status":404}'),
    answer(404),
    answer(404, { "content-encoding": "gzip", "content-length": 0 }),
    answer(404, { "content-encoding": "br", "content-type": "text/html" }, brotliCompressSync("<!doctype html>")),
    s3Error(400, "XMinioInvalidObjectName"),
  ]) {
    main.always = absent;
    for (const reply of [await worker.get("/a.jpg"), await worker.head("/a.jpg")]) {
      assert.deepEqual([reply.status, reply.headers["x-served-from"]], [200, "fallback"]);
    }
  }
});

test("a failure is never a miss: 502, and the older copy stays unread", async () => {
  readonly.put("a.jpg", "older");
  for (const [fault, words] of [
    [s3Error(500, "InternalError"), "answered with a server error"],
    [s3Error(403, "InvalidAccessKeyId"), "rejected the credentials"],
    [s3Error(403, "SignatureDoesNotMatch"), "rejected the credentials"],
    [s3Error(404, "NoSuchBucket"), "does not exist"],
    [s3Error(400, "ExpiredToken"), "says that the credentials have expired"],
    [s3Error(403, "RequestTimeTooSkewed"), "disagrees about the time"],
    [s3Error(403, "InvalidObjectState"), "holds the object in archive storage"],
    [s3Error(403, "SomeCodeNotYetInvented"), "refused the request"],
    [
      answer(404, { "content-encoding": "gzip" }, gzipSync("<Error><Code>NoSuchBucket</Code></Error>")),
      "does not exist",
    ],
    [s3Error(301, "PermanentRedirect", { "x-amz-bucket-region": "eu-west-2" }), "is in another region: eu-west-2"],
    [answer(302, { location: `${readonly.url}/a.jpg` }), "is at another address or in another region"],
    [answer(404, { "content-type": "text/html", "x-amz-error-code": "NoSuchBucket" }, "<html>"), "does not exist"],
    [answer(404, { "content-encoding": "zstd" }, "unreadable"), "could not be reached"],
    [
      answer(404, { "content-type": "text/plain" }, "error code: 1042"),
      "was not asked: Cloudflare gave error 1042, because a Worker may not call another Worker of the same account by that address",
    ],
    [
      answer(530, { "content-type": "text/plain" }, "error code: 1016\n"),
      "was not asked: Cloudflare gave error 1016, because the host's DNS does not lead to a server",
    ],
    [answer(508), "answered with a server error"],
    [answer(204), "gave an answer that does not fit the request"],
    [reset, "could not be reached"],
    [(request) => request.socket.end("not HTTP\r\n\r\n"), "could not be reached"],
  ]) {
    main.always = fault;
    const { status, text, headers } = await worker.get("/a.jpg");
    assert.deepEqual([status, text], [502, `Bucket MAIN ${words}.\n`]);
    assert.deepEqual([headers["cache-control"], headers.location], ["no-store", undefined]);
    assert.equal((await worker.head("/a.jpg")).status, 502, words);
  }
  assert.deepEqual(readonly.requests, []);
});

test("a failing fallback is a 502, not a 404, and is logged", async () => {
  readonly.always = s3Error(404, "NoSuchBucket");
  const { status, text } = await worker.get("/logged.jpg?token=hush");
  assert.deepEqual([status, text], [502, "Bucket READONLY does not exist.\n"]);
  const line = await eventually(() => JSON.parse(worker.logs.find((line) => line.includes("/logged.jpg"))));
  assert.match(JSON.stringify(line), /READONLY.*NoSuchBucket/i);
  assert.doesNotMatch(JSON.stringify(line), /hush|127\.0\.0\.1:\d+\/readonly/);
});

test("a passing fault gets one retry", async () => {
  main.put("a.jpg", "fine");
  for (const fault of [s3Error(503, "SlowDown"), s3Error(500, "InternalError"), answer(429), reset, hang]) {
    main.next = [fault];
    assert.equal((await impatient.get("/a.jpg")).text, "fine");
  }
  assert.equal(main.requests.length, 10);
});

test("lasting throttling is 503 with Retry-After", async () => {
  main.always = s3Error(503, "SlowDown");
  const slowed = await worker.get("/a.jpg");
  assert.deepEqual([slowed.status, slowed.headers["retry-after"], main.requests.length], [503, "1", 2]);
  main.always = answer(429, { "retry-after": "7" });
  assert.equal((await worker.get("/a.jpg")).headers["retry-after"], "7");
});

test("a bucket that never answers is 504, and its requests are cancelled", async () => {
  readonly.put("a.jpg", "older");
  for (const silence of [hang, (_request, response) => response.writeHead(403).write("<Error>")]) {
    main.always = silence;
    const { status, text } = await impatient.get("/a.jpg");
    assert.deepEqual([status, text], [504, "Bucket MAIN did not answer in time.\n"]);
  }
  await eventually(() =>
    assert.deepEqual(
      main.requests.map((request) => request.cancelled),
      [true, true, true, true],
    ),
  );
  assert.deepEqual(readonly.requests, []);
});

test("an answer that comes after its time-out is not taken for the retry's", async (t) => {
  const patient = await workerFor(t, { ...urls, TIMEOUT_MS: 1000 });
  let late;
  main.next = [
    (_request, response) => (late = response),
    (_request, response) => {
      late.writeHead(200, { etag: '"late"' }).end("late");
      // Real time must pass, to show that the Worker does not take the late answer while it is the only one.
      setTimeout(() => response.writeHead(200, { etag: '"retry"' }).end("retry"), 100);
    },
  ];
  const { headers, text } = await patient.get("/a.jpg");
  assert.deepEqual([headers.etag, text], ['"retry"', "retry"]);
});

test("a run of like requests is sent as the first was, and leaves nothing on the next", async (t) => {
  const uncached = await workerFor(t, { ...urls, MAIN_EDGE_TTL: 0 });
  const gzipped = gzipSync("body { color: red }");
  for (const key of ["a.css", "b.css", "c.css"]) {
    main.put(key, gzipped, { "content-encoding": "gzip" });
    assert.deepEqual((await uncached.get(`/${key}`, { "accept-encoding": "gzip" })).bytes, gzipped);
  }
  main.next = [answer(302, { location: `${main.url}/a.css` })];
  assert.equal((await uncached.get("/moved.css")).status, 502);
  for (const range of ["bytes=0-1", "bytes=0-1", undefined, undefined])
    await uncached.get("/a.css", range && { range });
  assert.deepEqual(
    main.requests.slice(4).map(({ headers }) => headers.range),
    ["bytes=0-1", "bytes=0-1", undefined, undefined],
  );
});

test("TIMEOUT_MS never limits a body", async () => {
  main.always = (_request, response) => {
    response.writeHead(200, { "content-length": 10 }).write("slow ");
    // Real time must pass, so that the body takes three times as long as TIMEOUT_MS.
    setTimeout(() => response.end("bytes"), 900);
  };
  assert.equal((await impatient.get("/a.jpg")).text, "slow bytes");
});

test("304, 412 and 416 from main stop the chain", async () => {
  readonly.put("a.jpg", "older");
  for (const [status, headers] of [
    [304, { "if-none-match": '"e1"' }],
    [412, { "if-match": '"e1"' }],
    [416, { range: "bytes=9-" }],
  ]) {
    main.always = answer(status);
    const reply = await worker.get("/a.jpg", headers);
    assert.deepEqual([reply.status, reply.headers["x-served-from"]], [status, "main"]);
  }
  assert.deepEqual(readonly.requests, []);
});

test("a part other than the one asked for is never passed on", async () => {
  for (const [range, given] of [
    ["bytes=5-9", { "content-range": "bytes 0-4/100" }],
    ["bytes=5-9", { "content-range": "bytes 5-8/100", "content-length": 5 }],
    ["bytes=5-9", {}],
    ["", { "content-range": "bytes 0-4/100" }],
  ]) {
    main.always = answer(206, given, "12345");
    assert.equal((await worker.get("/a.mp4", { range })).status, 502, JSON.stringify(given));
  }
});

test("a bucket that ignores Range gives an honest 200", async () => {
  main.always = answer(200, { "content-length": 5 }, "12345");
  const { status, text } = await worker.get("/a.mp4", { range: "bytes=1-2" });
  assert.deepEqual([status, text], [200, "12345"]);
  assert.equal((await worker.get("/a.mp4", { range: "bytes=9-" })).headers["content-range"], "bytes */5");
});

test("a body cut short upstream is cut short visibly", async () => {
  for (const headers of [{ "content-length": 1000 }, {}]) {
    let upstream;
    main.always = (request, response) => {
      upstream = request;
      response.writeHead(200, headers).write("the start");
    };
    const started = await open(worker.url, "/a.mp4");
    reset(upstream);
    await assert.rejects(started.toArray(), { code: "ECONNRESET" });
  }
});

test("an error document that is cut or endless does no harm", async () => {
  readonly.put("a.jpg", "borrowed");
  main.always = (request, response) =>
    response.writeHead(404, { "content-length": 99 }).write("<Err", () => reset(request));
  assert.equal((await worker.get("/a.jpg")).status, 502);
  main.always = (_request, response) => response.writeHead(404).write(Buffer.alloc(100_000, 0xff));
  assert.equal((await worker.get("/a.jpg")).text, "borrowed");
});

test("odd requests and replies never crash the instance", async (t) => {
  const probed = await workerFor(t, urls, { probe: true });
  const many = Object.fromEntries(Array.from({ length: 5000 }, (_, index) => [`x-amz-meta-${index}`, "v"]));
  const odd = ["", "\xff\xfe", "W/", '"', ",,,", "-1", "9".repeat(400), "bytes 9-1/0", "Fri, 31 Dec 9999 23:59:59 GMT"];
  for (const value of odd) {
    const asked = ["range", "if-range", "if-match", "if-none-match", "if-modified-since", "origin"];
    const given = ["etag", "last-modified", "content-range", "retry-after", "x-amz-bucket-region", "vary"];
    for (const status of [200, 206, 301, 304, 403, 416, 503, 599, 999]) {
      main.always = answer(status, Object.fromEntries(given.map((name) => [name, value])));
      const name = asked[(status + value.length) % asked.length];
      assert.notEqual((await probed.get("/a.jpg", { range: "bytes=0-", [name]: value })).status, 500);
    }
  }
  main.always = answer(404, many);
  assert.equal((await probed.get("/a.jpg", many)).status, 404);
  assert.equal((await probed.memory()).instances, 1);
});
