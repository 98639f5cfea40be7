import assert from "node:assert/strict";
import { test } from "node:test";
import { scriptedBuckets, sharedWorker } from "./support/fixtures.js";

const { main, readonly, urls } = await scriptedBuckets("main", "readonly");
const worker = await sharedWorker(urls);
const origin = "https://app.example";

function assertNoBucketAsked() {
  assert.deepEqual([...main.requests, ...readonly.requests], []);
}

test("other methods get 405 and no bucket is asked", async () => {
  for (const method of ["PUT", "POST", "DELETE", "PATCH", "PROPFIND"]) {
    const { status, headers } = await worker.send("/a.jpg", { method });
    assert.deepEqual(
      [status, headers.allow, headers["cache-control"]],
      [405, "GET, HEAD, OPTIONS", "no-store"],
      method,
    );
  }
  assertNoBucketAsked();
});

test("bad keys get 400 and no bucket is asked", async () => {
  for (const [path, reason] of [
    ["/..%2Fother-bucket/x", /segment/],
    ["/a/%2E%2e%2Fb", /segment/],
    ["/%ff.jpg", /UTF-8/],
    ["/a%00.jpg", /NUL/],
    [`/${"%C3%A9".repeat(513)}`, /1,024 bytes/],
  ]) {
    const { status, text } = await worker.get(path);
    assert.equal(status, 400, path);
    assert.match(text, reason);
  }
  assertNoBucketAsked();
});

test("dot segments that the runtime may resolve itself never leave the bucket", async () => {
  for (const path of ["/../other/x", "/%2e%2e/other/x", "/a/../../other/x", "/..\\other\\x", "/.%2E/other/x"]) {
    assert.match(`${(await worker.get(path)).status}`, /^40[04]$/, path);
  }
  assert.deepEqual(
    main.requests.filter(({ url }) => url !== "/main/other/x"),
    [],
  );
});

test("the root and reserved keys are 404 and no bucket is asked", async () => {
  for (const path of [
    "/",
    "/?list-type=2",
    "/.fallback/",
    "/.fallback/deleted/a",
    "//.fallback/x",
    "/%2Efallback%2Fx",
  ]) {
    assert.equal((await worker.get(path)).status, 404, path);
  }
  assertNoBucketAsked();
});

test("the visitor's query, cookies and credentials never reach a bucket", async () => {
  readonly.put("a.jpg", "borrowed");
  const headers = { cookie: "hush", authorization: "Bearer hush", "x-amz-request-payer": "hush", referer: "hush" };
  assert.equal((await worker.get("/a.jpg?v=hush", headers)).text, "borrowed");
  assert.deepEqual([main.requests[0].url, readonly.requests[0].url], ["/main/a.jpg", "/readonly/a.jpg"]);
  assert.doesNotMatch(JSON.stringify([main.requests, readonly.requests]), /hush/);
});

test("ranges and revalidations cost the bucket one small answer", async () => {
  main.put("a.mp4", "0123456789", { etag: '"e1"' });
  assert.equal((await worker.get("/a.mp4", { range: "bytes=-2" })).text, "89");
  assert.equal((await worker.get("/a.mp4", { range: "bytes=20-" })).headers["content-range"], "bytes */10");
  assert.equal((await worker.get("/a.mp4", { "if-none-match": 'W/"e1"' })).status, 304);
  const asked = main.requests.map(({ headers }) => headers.range ?? headers["if-none-match"]);
  assert.deepEqual(asked, ["bytes=-2", "bytes=0-1048575", '"e1"'], "the second is the cache's first slice");
});

test("a download resumed after an upload to main starts again", async () => {
  readonly.put("a.mp4", "old old old");
  const { etag } = (await worker.get("/a.mp4", { range: "bytes=0-4" })).headers;
  main.put("a.mp4", "new new new");
  const { status, text } = await worker.get("/a.mp4", { range: "bytes=5-", "if-range": etag });
  assert.deepEqual([status, text], [200, "new new new"]);
});

test("Server-Timing names each bucket asked", async () => {
  readonly.put("a.jpg", "borrowed");
  const { headers } = await worker.get("/a.jpg");
  assert.match(headers["server-timing"], /^main;desc="miss";dur=\d+, readonly;desc="hit";dur=\d+$/);
});

test("a UTF-8 file name in a header arrives unchanged", async () => {
  const disposition = Buffer.from('attachment; filename="résumé 履歴.pdf"').toString("latin1");
  main.always = (request) =>
    request.socket.end(`HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Disposition: ${disposition}\r\n\r\n`, "latin1");
  assert.equal((await worker.get("/a.pdf")).headers["content-disposition"], disposition);
});

test("the buckets' CORS passes through, on a 404 too", async () => {
  readonly.put("font.woff2", "glyphs");
  for (const path of ["/font.woff2", "/missing.woff2"]) {
    const { headers } = await worker.get(path, { origin });
    assert.deepEqual([headers["access-control-allow-origin"], headers.vary], [origin, "Origin"]);
  }
  for (const asked of [{ origin: "https://stranger.example" }, {}]) {
    const { headers } = await worker.get("/font.woff2", asked);
    assert.deepEqual([headers["access-control-allow-origin"], headers.vary], [undefined, "Origin"]);
  }
});

test("preflight goes to main alone", async () => {
  const asking = { "access-control-request-method": "GET", "access-control-request-headers": "range", cookie: "a" };
  const allowed = await worker.send("/font.woff2", { method: "OPTIONS", headers: { origin, ...asking } });
  assert.deepEqual([allowed.status, allowed.headers["access-control-allow-origin"]], [200, origin]);
  assert.equal(allowed.headers["set-cookie"], undefined);
  const { method, headers } = main.requests[0];
  assert.deepEqual(
    [method, headers["access-control-request-headers"], headers.cookie],
    ["OPTIONS", "range", undefined],
  );
  const stranger = { origin: "https://stranger.example", ...asking };
  assert.equal((await worker.send("/font.woff2", { method: "OPTIONS", headers: stranger })).status, 403);
  const plain = await worker.send("/font.woff2", { method: "OPTIONS" });
  assert.deepEqual([plain.status, plain.headers.allow], [204, "GET, HEAD, OPTIONS"]);
  assert.deepEqual([main.requests.length, readonly.requests.length], [2, 0]);
});
