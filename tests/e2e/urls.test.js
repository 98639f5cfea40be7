// URLs as sites really have them.
import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "./support/client.js";
import { app, commands } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { copiedOnRead, forkOf, usersKeys } from "./support/operator.js";
import { answer } from "./support/scripted-bucket.js";
import { presign } from "./support/visitors.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, urls } = await scriptedBuckets("main", "readonly");
const fork = forkOf(readonly, main);

test("STRIP_PATH takes its folders off a public URL, and leaves an SDK's keys alone", async (t) => {
  const worker = await workerFor(t, { ...fork, STRIP_PATH: "/fork/up loads/" }, { probe: true });
  for (const key of ["a/1.png", "up loads/a/1.png", "up loads2/a"]) readonly.put(key, key);
  const text = async (path) => (await worker.get(path)).text;
  assert.equal(await text("/fork/up%20loads/a/1.png"), "a/1.png");
  await eventually(async () => assert.match(await text("/.tags"), /key:a\/1.png,key:fork\/up%20loads\/a\/1.png"/));
  assert.equal(await text("/a/1.png"), "a/1.png");
  assert.equal(await text("/fork/up%20loads2/a"), "up loads2/a");
  assert.equal((await worker.get("/fork/up%20loads/")).status, 404);
  assert.equal((await worker.get("/fork/up%20loads/.fallback/deleted/a")).status, 404);
  assert.equal(await text(await presign(`${worker.url}/fork/up%20loads/a/1.png`, app)), "up loads/a/1.png");
  await commands(worker.url).PutObject({ Key: "up loads/b", Body: "1" });
  assert.deepEqual(usersKeys(main), ["up loads/b"]);
});

test("only the named parameters go to the website, whose answer is cached by them and never copied", async (t) => {
  const website = { READONLY_ACCESS_KEY_ID: "", READONLY_SECRET_ACCESS_KEY: "", READONLY_FORWARD_QUERY: "itok" };
  const worker = await workerFor(t, { ...fork, ...website, COPY_ON_READ: true }, { probe: true });
  // Every version has the same validator, so a revalidation across queries would serve the wrong one.
  const headers = { etag: '"1"', "content-type": "image/png", "cache-control": "max-age=60" };
  const large = Buffer.alloc(5 << 20, 1);
  readonly.put("plain.png", "plain");
  readonly.put("large.png", large);
  readonly.always = (request, response) => {
    const itok = new URL(request.url, readonly.url).searchParams.get("itok");
    if (!request.url.includes("thumb") && (itok || !request.url.includes("large")))
      return readonly.serve(request, response);
    if (request.headers["if-none-match"]) return answer(304, headers)(request, response);
    answer(itok ? 200 : 404, { ...headers, "content-length": itok?.length ?? 0 }, itok)(request, response);
  };
  const read = async (path) => {
    const reply = await worker.get(path);
    await worker.untilIdle();
    return `${reply.status} ${reply.headers["x-cache"]} ${reply.text}`;
  };
  assert.equal(await read("/thumb.png?itok=a%26b&acl&utm=1"), "200 MISS a&b");
  assert.deepEqual(
    readonly.requests.map(({ url }) => url),
    ["/readonly/thumb.png?itok=a%26b"],
  );
  assert.equal(await read("/thumb.png?itok=a%26b&acl&utm=1"), "200 HIT a&b");
  assert.equal(await read("/thumb.png?itok=c"), "200 MISS c");
  assert.equal((await worker.get("/thumb.png")).status, 404);
  assert.deepEqual(
    (await worker.get("/large.png?itok=d", { range: "bytes=1-3000000" })).bytes,
    large.subarray(1, 3_000_001),
  );
  await copiedOnRead(worker, "plain.png");
  assert.deepEqual(usersKeys(main), ["plain.png"]);
  assert.doesNotMatch(JSON.stringify(main.requests), /itok/);
});

test("GUESS_CONTENT_TYPE names what has no type, and never makes a page", async (t) => {
  const worker = await workerFor(t, { ...fork, GUESS_CONTENT_TYPE: true });
  const unknown = "binary/octet-stream";
  for (const [key, stored, served] of [
    ["a.css", "application/octet-stream", "text/css"],
    ["A.JPG", unknown, "image/jpeg"],
    ["a.svg", unknown, "image/svg+xml"],
    ["b.css", "text/plain", "text/plain"],
    ...["a.html", "a.HTM", "a.xhtml", "a.shtml", "a.xml", "a.xsl", "a.mht", "a.css/css"].map((key) => [
      key,
      unknown,
      unknown,
    ]),
  ]) {
    readonly.put(key, "12", { "content-type": stored });
    for (const reply of [
      await worker.get(`/${key}`),
      await worker.head(`/${key}`),
      await worker.get(`/${key}`, { range: "bytes=0-0" }),
    ]) {
      assert.equal(reply.headers["content-type"], served, key);
      assert.equal(reply.headers["content-security-policy"], key === "a.svg" ? "sandbox" : undefined);
    }
    assert.equal((await commands(worker.url).HeadObject({ Key: key })).ContentType, stored);
  }
});

test("a folder without its slash redirects, if it has an index", async (t) => {
  const worker = await workerFor(t, { ...urls, INDEX_FILE: "index.html", STRIP_PATH: "/site" });
  for (const key of ["docs/index.html", "v1.2/index.html", "/evil.test/index.html", "both/index.html", "both"])
    readonly.put(key, key);
  const outcome = async (path) => {
    const { status, headers } = await worker.get(path);
    return `${status} ${headers.location}`;
  };
  assert.deepEqual(await Promise.all(["/docs?a=1", "/site/v1.2", "/other", "//evil.test", "/both"].map(outcome)), [
    "301 /docs/?a=1",
    "301 /site/v1.2/",
    "404 undefined",
    "404 undefined",
    "200 undefined",
  ]);
  readonly.put("index.html", "root");
  assert.equal(await outcome("/site"), "301 /site/");
  readonly.requests.length = 0;
  await worker.get("/missing.jpg");
  assert.equal(readonly.requests.length, 1);
});
