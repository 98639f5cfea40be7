import assert from "node:assert/strict";
import { before, describe, test } from "node:test";
import { gunzipSync, gzipSync } from "node:zlib";
import { pathOf } from "./client.js";
import { admin } from "./migration.js";

const thousand = Buffer.from(Array.from({ length: 1000 }, (_, index) => index % 251));
const source = "body { color: rebeccapurple }\n".repeat(200);
const gzipped = gzipSync(source);
const longAgo = "Mon, 01 Jan 2001 00:00:00 GMT";
export const awkwardKeys = [
  ...["p(2).jpg", "5%.txt", "5%25.txt", "a#b.txt", "é.mp4", "c+d.txt", "c d.txt", "q?x=1&y.txt", "😀/日本語.png"],
  ...["it's*!.txt", "a;b,c=d@e$.txt", "[x]{y}|^`~.txt", "%2e%2e/up.txt", "..a/b..", `${"long/".repeat(150)}key`],
];

/**
 * The HTTP behaviour that every kind of bucket must show, as main and as fallback.
 * `main` and `fallback` need only `put(key, bytes, headers)`.
 */
export function conformance(kind, { worker, main, fallback }) {
  describe(kind, () => {
    test("main wins, the fallback fills in, and a key in neither is 404", async () => {
      await main.put("both.txt", "main's");
      await fallback.put("both.txt", "fallback's");
      await fallback.put("only.txt", "borrowed");
      const summary = ({ status, text, headers }) => [
        status,
        text,
        headers["x-served-from"],
        headers["x-served-bucket"],
      ];
      assert.deepEqual(summary(await worker.get("/both.txt")), [200, "main's", "main", "main"]);
      assert.deepEqual(summary(await worker.get("/only.txt")), [200, "borrowed", "fallback", "readonly"]);
      assert.deepEqual(summary(await worker.head("/only.txt")), [200, "", "fallback", "readonly"]);
      const missing = await worker.get("/neither.txt");
      assert.deepEqual(summary(missing), [404, "Not found.\n", undefined, undefined]);
      assert.equal(missing.headers["cache-control"], "no-store");
      assert.equal((await worker.head("/neither.txt")).status, 404);
    });

    test("an upload to main shows at once", async () => {
      await fallback.put("replaced.jpg", "old");
      assert.equal((await worker.get("/late.jpg")).status, 404);
      assert.equal((await worker.get("/replaced.jpg")).text, "old");
      await main.put("late.jpg", "new");
      await main.put("replaced.jpg", "newer");
      assert.equal((await worker.get("/late.jpg")).text, "new");
      assert.equal((await worker.get("/replaced.jpg")).text, "newer");
    });

    test("a bare plus is tried as a space only after it misses everywhere", async () => {
      await main.put("a b.txt", "space");
      await main.put("e f.txt", "space in main");
      await fallback.put("e+f.txt", "plus in fallback");
      assert.equal((await worker.get("/a+b.txt")).text, "space");
      assert.equal((await worker.get("/a%2Bb.txt")).status, 404);
      assert.equal((await worker.get("/e+f.txt")).text, "plus in fallback");
    });

    test("no listing, no sub-resource, nothing outside the bucket", async () => {
      await main.put("folder/a.jpg", "picture");
      for (const path of ["/", "/?list-type=2", "//", "/%2F", "/%5C", "/folder", "/folder/?prefix=a"]) {
        assert.equal((await worker.get(path)).status, 404, path);
      }
      for (const query of ["acl", "tagging", "versionId=1", "response-content-type=text/html"]) {
        const { text, headers } = await worker.get(`/folder/a.jpg?${query}`);
        assert.equal(text, "picture", query);
        assert.notEqual(headers["content-type"], "text/html");
      }
      for (const path of [
        "/..%2Fother-bucket/x",
        "/a%2F..%2F..%2Fother-bucket/x",
        "/%2e%2e%2fx",
        "/..%5Cx",
        "/.%2Fx",
      ]) {
        assert.equal((await worker.get(path)).status, 400, path);
      }
    });

    for (const [position, bucket] of Object.entries({ main, fallback })) {
      describe(`from ${position}`, () => objectConformance(worker, bucket, position));
    }
  });
}

export function objectConformance(worker, bucket, position) {
  const path = `/${position}/thousand.bin`;
  let etag, modified;

  before(async () => {
    await bucket.put(`${position}/thousand.bin`, thousand, { "content-type": "video/mp4" });
    ({ etag, "last-modified": modified } = (await worker.get(path)).headers);
  });

  test("awkward keys each get their own bytes", async () => {
    for (const key of awkwardKeys) await bucket.put(`${position}/${key}`, key);
    for (const key of awkwardKeys) assert.equal((await worker.get(pathOf(`${position}/${key}`))).text, key);
    assert.equal((await worker.get(`/${position}/5%.txt`)).text, "5%.txt");
    assert.equal((await worker.get(`/${position}/c+d.txt`)).text, "c+d.txt");
  });

  test("HEAD equals GET without the body, and both have the true length", async () => {
    const got = await worker.get(path);
    const head = await worker.head(path, { range: "bytes=0-1" });
    assert.deepEqual([got.bytes, head.bytes.length, head.status], [thousand, 0, 200]);
    assert.equal(got.headers["content-length"], "1000");
    assert.equal(got.headers["accept-ranges"], "bytes");
    assert.equal(got.headers["x-served-from"], position);
    const stable = (headers) => ({ ...headers, "server-timing": "", "x-cache": "", "cache-status": "", age: "" });
    assert.deepEqual(stable(head.headers), stable(got.headers));
  });

  test("the object's own headers pass, and the provider's do not", async () => {
    const own = {
      "content-type": "application/pdf",
      "content-disposition": 'attachment; filename="report.pdf"',
      "content-language": "de",
      "cache-control": "max-age=0",
      "x-amz-meta-author": "accounts",
    };
    await bucket.put(`${position}/report.pdf`, "%PDF", own);
    const { headers } = await worker.get(`/${position}/report.pdf`);
    for (const [name, value] of Object.entries(own)) assert.equal(headers[name], value, name);
    assert.match(headers.etag, /^"[0-9a-f]{32}"$/);
    const ours =
      /^(etag|last-modified|content-length|accept-ranges|connection|vary|server-timing|x-served-.*|x-cache|cache-status)$/;
    assert.deepEqual(
      Object.keys(headers).filter((name) => !(name in own) && !ours.test(name)),
      [],
    );
  });

  test("closed, open and suffix ranges", async () => {
    const cases = { "0-": [0, 999], "0-1": [0, 1], "-10": [990, 999], "990-5000": [990, 999], "-5000": [0, 999] };
    cases["999-99999999999999999999999"] = [999, 999];
    for (const [range, [first, last]] of Object.entries(cases)) {
      const { status, headers, bytes } = await worker.get(path, { range: `bytes=${range}` });
      assert.deepEqual([status, headers["content-range"]], [206, `bytes ${first}-${last}/1000`], range);
      assert.equal(headers["content-length"], `${last - first + 1}`);
      assert.deepEqual(bytes, thousand.subarray(first, last + 1));
    }
  });

  test("a range beyond the end is 416 with the size", async () => {
    for (const range of ["2000-", "1000-", "1000-1001", "-0", "99999999999999999999999-"]) {
      const { status, headers } = await worker.get(path, { range: `bytes=${range}` });
      assert.deepEqual(
        [status, headers["content-range"], headers["cache-control"]],
        [416, "bytes */1000", "no-store"],
        range,
      );
    }
  });

  test("a malformed or multiple range gives the whole object", async () => {
    for (const range of ["bytes=5-1", "bytes=a-b", "bytes=0-1,5-6", "items=0-1", "bytes=", "bytes=-", "bytes=+1-2"]) {
      const { status, bytes } = await worker.get(path, { range });
      assert.deepEqual([status, bytes], [200, thousand], range);
    }
  });

  test("If-Range resumes only the very same object", async () => {
    const resume = (validator, range = "bytes=5-") => worker.get(path, { range, "if-range": validator });
    for (const fresh of [etag, modified]) assert.deepEqual((await resume(fresh)).bytes, thousand.subarray(5));
    for (const stale of ['"stale"', `W/${etag}`, longAgo]) {
      for (const range of ["bytes=5-", "bytes=2000-"]) {
        const { status, bytes, headers } = await resume(stale, range);
        assert.deepEqual([status, bytes, headers["content-range"]], [200, thousand, undefined], `${stale} ${range}`);
      }
    }
    assert.equal((await resume(etag, "bytes=2000-")).status, 416);
  });

  test("conditionals, in their order of precedence", async () => {
    for (const [expected, headers] of [
      [304, { "if-none-match": etag }],
      [304, { "if-none-match": `W/${etag}` }],
      [304, { "if-none-match": `"a,b", ${etag}` }],
      [304, { "if-none-match": "*" }],
      [200, { "if-none-match": '"other"' }],
      [304, { "if-modified-since": modified }],
      [200, { "if-modified-since": longAgo }],
      [200, { "if-modified-since": "yesterday" }],
      [200, { "if-none-match": '"other"', "if-modified-since": modified }],
      [304, { "if-none-match": etag, "if-modified-since": longAgo }],
      [200, { "if-match": `"other", ${etag}` }],
      [200, { "if-match": "*" }],
      [412, { "if-match": '"other"' }],
      [412, { "if-match": `W/${etag}` }],
      [412, { "if-unmodified-since": longAgo }],
      [200, { "if-unmodified-since": modified }],
      [200, { "if-match": etag, "if-unmodified-since": longAgo }],
      [412, { "if-match": '"other"', "if-none-match": etag }],
      [412, { "if-match": '"other"', range: "bytes=2000-" }],
      [304, { "if-none-match": `"other", ${etag}`, range: "bytes=2000-" }],
      [304, { "if-none-match": etag, range: "bytes=0-1" }],
    ]) {
      for (const method of ["GET", "HEAD"]) {
        const reply = await worker.send(path, { method, headers });
        const label = `${method} ${JSON.stringify(headers)}`;
        assert.deepEqual([reply.status, reply.headers["x-served-from"]], [expected, position], label);
        if (expected === 304) assert.deepEqual([reply.headers.etag, reply.headers["content-type"]], [etag, undefined]);
      }
    }
  });

  test("an empty object", async () => {
    await bucket.put(`${position}/empty`, "");
    for (const [method, range] of [["GET"], ["HEAD"], ["GET", "bytes=-5"]]) {
      const { status, headers } = await worker.send(`/${position}/empty`, { method, headers: range ? { range } : {} });
      assert.deepEqual([status, headers["content-length"]], [200, "0"], `${method} ${range}`);
    }
    const { status, headers } = await worker.get(`/${position}/empty`, { range: "bytes=0-" });
    assert.deepEqual([status, headers["content-range"]], [416, "bytes */0"]);
  });

  test("an object stored gzipped keeps exactly one layer", async () => {
    const styles = `/${position}/styles.css`;
    await bucket.put(styles.slice(1), gzipped, { "content-encoding": "gzip", "content-type": "text/css" });
    for (const accepted of ["gzip", "gzip, deflate, br", "identity"]) {
      const { headers, bytes } = await worker.get(styles, { "accept-encoding": accepted });
      assert.deepEqual([headers["content-encoding"], headers["content-length"]], ["gzip", `${gzipped.length}`]);
      assert.equal(gunzipSync(bytes).toString(), source);
    }
    assert.equal((await worker.head(styles)).headers["content-length"], `${gzipped.length}`);
    assert.deepEqual((await worker.get(styles, { range: "bytes=2-11" })).bytes, gzipped.subarray(2, 12));
  });
}

/**
 * Wraps a Worker so that each of a test's requests is looked up too, and the look-up must agree with the answer.
 * The Worker needs `ADMIN_TOKEN`.
 */
export function withLookUps(worker) {
  async function send(path, { method = "GET", headers = {} } = {}) {
    const lines = Object.entries(headers).map(([name, value]) => ["header", `${name}: ${value}`]);
    const told = await admin(worker, `explain?${new URLSearchParams([["url", path], ["method", method], ...lines])}`);
    const reply = await worker.send(path, { method, headers });
    assert.deepEqual(
      [told.status, told.served_by?.toLowerCase()],
      [reply.status, reply.headers["x-served-bucket"]],
      `${method} ${path} ${lines}`,
    );
    return reply;
  }
  return {
    send,
    get: (path, headers) => send(path, { headers }),
    head: (path, headers) => send(path, { method: "HEAD", headers }),
  };
}
