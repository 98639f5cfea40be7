// Denials, and a plain website as the fallback.
import assert from "node:assert/strict";
import { test } from "node:test";
import { AwsClient } from "aws4fetch";
import { eventually } from "./support/client.js";
import { app, narrow } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { admin, ADMIN_TOKEN, engines } from "./support/migration.js";
import { answer, s3Error } from "./support/scripted-bucket.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, cdn } = await scriptedBuckets("main", "readonly", "cdn");
const urls = { MAIN_BUCKET_URL: main.url, READONLY_BUCKET_URL: readonly.url };
const statusOf = async (worker, path) => (await worker.get(path)).status;

test("a 403 from a bucket that says 404 for an absent key is a denial", async (t) => {
  const worker = await workerFor(t, urls);
  for (const bucket of [main, readonly]) {
    const denied = `/${bucket.name}-denies`;
    bucket.always = (request, response) =>
      (request.url.endsWith(denied) ? s3Error(403, "AccessDenied") : s3Error(404, "NoSuchKey"))(request, response);
  }
  assert.deepEqual([await statusOf(worker, "/absent"), await statusOf(worker, "/readonly-denies")], [404, 404]);
  assert.deepEqual([main.probes, readonly.probes], [[], []]);
  readonly.requests = [];
  const replies = await Promise.all(Array.from({ length: 9 }, () => worker.get("/main-denies")));
  assert.deepEqual(
    [...new Set(replies.map(({ status, text }) => `${status} ${text}`))],
    ["502 Bucket MAIN does not let the Worker read the object.\n"],
  );
  assert.deepEqual([main.probes.length, readonly.requests], [1, []]);

  const keyed = await workerFor(t, {
    ...urls,
    READONLY_ACCESS_KEY_ID: "a",
    READONLY_SECRET_ACCESS_KEY: "b",
    ACCESS: "public",
  });
  assert.equal(await statusOf(keyed, "/readonly-denies"), 502);
  assert.equal(await statusOf(await workerFor(t, { ...urls, MAIN_MISS_ON: "403, 404" }), "/main-denies"), 404);
});

test("a site's credentials go to it alone, through the redirects that are allowed", async (t) => {
  const variables = {
    ...urls,
    READONLY_BUCKET_URL: `${readonly.url.replace("//", "//me:hush%21@")}?token=hush`,
    READONLY_HEADERS: { "CF-Access-Client-Secret": "hush" },
    ...{ ACCESS: "public", ADMIN_TOKEN, LOG_REQUESTS: true },
  };
  const hosts = [readonly, cdn].map(({ url }) => new URL(url).host);
  const [strict, following] = [
    await workerFor(t, variables),
    await workerFor(t, { ...variables, READONLY_FOLLOW_REDIRECTS: hosts }),
  ];
  cdn.put("a.jpg", "from the CDN");
  readonly.always = (request, response) => {
    const location = request.url.includes("/far/") ? `${cdn.url}/a.jpg?token=hush` : "/readonly/far/a.jpg";
    answer(302, { location })(request, response);
  };
  assert.equal((await following.get("/a.jpg", { range: "bytes=5-" })).text, "the CDN");
  for (const { url, headers } of readonly.requests) {
    assert.deepEqual(
      [url.split("?")[1], headers.authorization, headers["cf-access-client-secret"]],
      ["token=hush", `Basic ${btoa("me:hush!")}`, "hush"],
    );
  }
  assert.match(cdn.requests[0].headers["user-agent"], /^bucket-fallback\/\d/);
  assert.doesNotMatch(JSON.stringify(cdn.requests), /hush|Basic/);

  assert.equal(await statusOf(strict, "/far/a.jpg"), 502);
  const checked = JSON.stringify(await admin(strict, "check"));
  assert.match(checked, /readonly.far.a.jpg.*READONLY_FOLLOW_REDIRECTS/);
  assert.doesNotMatch(checked + strict.logs + following.logs, /hush/);
  for (const [location, requests] of [
    ["/readonly/round", 4],
    [`${main.url}/a.jpg`, 1],
    [cdn.url.replace("//", "//a:b@"), 1],
  ]) {
    Object.assign(readonly, { always: answer(307, { location }), requests: [] });
    assert.deepEqual([await statusOf(following, "/b.jpg"), readonly.requests.length], [502, requests]);
  }
});

test("a redirect never leads from https to http", async (t) => {
  const asked = [];
  const outboundService = ({ url }) => {
    asked.push(url);
    return new Response(null, { status: 301, headers: { location: "http://site.example/a.jpg" } });
  };
  const worker = await workerFor(
    t,
    { MAIN_BUCKET_URL: "https://site.example", MAIN_FOLLOW_REDIRECTS: "site.example" },
    { outboundService },
  );
  assert.deepEqual([await statusOf(worker, "/a.jpg"), asked], [502, ["https://site.example/a.jpg"]]);
});

for (const [kind, headersOf] of [
  ["a static", () => ({ etag: '"home"', "content-length": 6 })],
  ["a dynamic", () => ({})],
]) {
  test(`a catch-all page is a miss, and is never copied or cached: ${kind} one`, async (t) => {
    const variables = {
      ...urls,
      MAIN_BUCKET_URL: "r2://MEDIA",
      ACCESS: "public",
      COPY_ON_READ: true,
      READONLY_EDGE_TTL: 600,
    };
    const worker = await workerFor(t, variables, { ...engines, probe: true });
    const html = { "content-type": "text/html; charset=utf-8" };
    readonly.always = (request, response) => {
      const object = readonly.objects.get(request.url.split("/").at(-1));
      answer(
        200,
        object ? { ...object.headers, "content-length": object.bytes.length } : { ...html, ...headersOf() },
        object?.bytes ?? "<home>",
      )(request, response);
    };
    readonly.put("real.jpg", "photo");
    readonly.put("about.html", "<about us>", html);
    const questions = () => readonly.probes.filter(({ url }) => url.includes("bucket-fallback-check")).length;
    assert.deepEqual([(await worker.get("/real.jpg")).text, questions()], ["photo", 0]);
    assert.deepEqual(
      [await statusOf(worker, "/late.jpg"), await statusOf(worker, "/x7Kd2"), (await worker.head("/late.jpg")).status],
      [404, 404, 404],
    );
    assert.equal((await worker.get("/about.html")).text, "<about us>");
    await worker.get("/late.html");
    await worker.untilIdle();
    for (const key of ["late.jpg", "late.html"]) {
      readonly.put(key, "arrived");
      assert.equal((await worker.get(`/${key}`)).text, "arrived");
    }
    assert.equal(questions(), 1);
  });
}

for (const [kind, headersOf] of [
  ["that says 404 for a missing JPEG", (url) => !url.endsWith(".jpg") && { etag: '"home"' }],
  ["in front of S3", () => ({ etag: '"home"', "x-amz-request-id": "1" })],
  ["whose ETag varies", (url) => ({ etag: `"${url}"` })],
]) {
  test(`the catch-all of a site ${kind} is never copied`, async (t) => {
    const variables = { ...urls, MAIN_BUCKET_URL: "r2://MEDIA", ACCESS: "public", COPY_ON_READ: true };
    const worker = await workerFor(t, variables, engines);
    readonly.always = (request, response) => {
      const type = request.url.endsWith("/real") ? "image/png" : "text/html";
      const headers = headersOf(request.url);
      answer(
        headers ? 200 : 404,
        { "content-type": type, "content-length": 6, ...headers },
        "<home>",
      )(request, response);
    };
    assert.equal(await statusOf(worker, "/late.webp"), 404);
    for (const path of ["/avatars/17", "/late.html", "/real"]) await worker.get(path);
    const copies = async () => (await worker.r2("MEDIA").keys()).filter((key) => !key.startsWith(".fallback/"));
    await eventually(async () => assert.deepEqual(await copies(), ["real"]));
  });
}

test("INDEX_FILE stands for a folder, and NOT_FOUND_FILE for a true miss only", async (t) => {
  const files = { INDEX_FILE: "index.html", NOT_FOUND_FILE: "/missing.svg" };
  const ROUTES = [
    { prefix: "fenced/", buckets: "MAIN" },
    { host: "bare.example", buckets: "MAIN" },
  ];
  const worker = await workerFor(t, { ...urls, ...files, ROUTES });
  for (const key of ["index.html", "docs/index.html", "fenced/index.html"]) readonly.put(key, key);
  readonly.put("missing.svg", "<svg/>", { "content-type": "image/svg+xml", "cache-control": "max-age=600" });
  assert.deepEqual(
    [(await worker.get("/")).text, (await worker.get("/docs/")).text],
    ["index.html", "docs/index.html"],
  );
  for (const path of ["/a.jpg", "/fenced/"]) {
    const { status, text, headers } = await worker.get(path, { range: "bytes=1-2", "if-none-match": "*" });
    assert.deepEqual(
      [status, text, headers["content-type"], headers["cache-control"], headers.etag],
      [404, "<svg/>", "image/svg+xml", "no-store", undefined],
    );
  }
  assert.equal((await worker.get("/a.jpg", { host: "bare.example" })).text, "Not found.\n");

  const signed = await workerFor(t, { ...urls, ...files, ACCESS: "signed", CLIENT_KEYS: [app, narrow] });
  const as = async ({ id, secret }, path) =>
    (await new AwsClient({ accessKeyId: id, secretAccessKey: secret, service: "s3" }).fetch(signed.url + path)).text();
  assert.deepEqual(
    [await statusOf(signed, "/docs/"), await as(app, "/a.jpg"), await as(narrow, "/narrow/a.jpg")],
    [403, "<svg/>", "Not found.\n"],
  );
  main.always = s3Error(500, "InternalError");
  assert.equal(await statusOf(worker, "/a.jpg"), 502);
});

test("a folder with the name of the S3 endpoint's bucket is still served", async (t) => {
  const worker = await workerFor(t, { ...urls, S3_BUCKET_NAME: "media", CLIENT_KEYS: [{ ...app, access: "read" }] });
  readonly.put("media/avatar.jpg", "Django's");
  assert.equal((await worker.get("/media/avatar.jpg")).text, "Django's");
  readonly.put("avatar.jpg", "the bucket's");
  assert.equal((await worker.get("/media/avatar.jpg")).text, "the bucket's");
});
