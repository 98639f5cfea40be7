import assert from "node:assert/strict";
import { test } from "node:test";
import { GetObjectCommand, HeadObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { AwsV4Signer } from "aws4fetch";
import { eventually } from "./support/client.js";
import { scriptedBuckets, sharedWorker } from "./support/fixtures.js";
import { boto3 } from "./support/python.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, urls } = await scriptedBuckets("main", "readonly");
const app = { id: "app", secret: "hush-app-secret", access: "read" };
const narrow = { id: "narrow", secret: "hush-narrow-secret", access: "read", prefix: "media/avatars/" };
const CLIENT_KEYS = JSON.stringify([app, narrow]);
const worker = await sharedWorker({
  ...urls,
  ACCESS: "signed",
  CLIENT_KEYS,
  CACHE_FALLBACK: true,

  LOG_REQUESTS: true,
});

const target = (url) => url.replace(/^http:\/\/[^/]+/, "");
const minutes = (count) => new Date(Date.now() + count * 60_000);

/** To an SDK, the first folder of a key is the bucket. */
async function link(Key, { key = app, at = worker, Command = GetObjectCommand, input, ...options } = {}) {
  const credentials = { accessKeyId: key.id, secretAccessKey: key.secret };
  const client = new S3Client({ endpoint: at.url, region: "auto", forcePathStyle: true, credentials });
  return target(await getSignedUrl(client, new Command({ Bucket: "media", Key, ...input }), options));
}

const awkward = ["a.jpg", "a b+c.jpg", "é (1)/5%25*!'.txt", "q?x=1&y#z", "a//b"];

test("links from the AWS JavaScript SDK work", async () => {
  for (const key of awkward) {
    readonly.put(`media/${key}`, key);
    assert.equal((await worker.get(await link(key))).text, key);
  }
  assert.equal((await worker.get(await link("a.jpg"), { range: "bytes=0-0" })).status, 206);
  assert.equal((await worker.head(await link("a.jpg", { Command: HeadObjectCommand }))).status, 200);
  assert.doesNotMatch(JSON.stringify(readonly.requests), /X-Amz/i);
});

test("links and signed headers from boto3 work", async () => {
  for (const key of awkward) readonly.put(`media/${key}`, key);
  const { links, texts } = await boto3(
    worker.url,
    app,
    `
asked = [{"Bucket": "media", "Key": key} for key in ${JSON.stringify(awkward)}]
print(json.dumps({
    "links": [s3.generate_presigned_url("get_object", one) for one in asked],
    "texts": [s3.get_object(**one)["Body"].read().decode() for one in asked],
}))`,
  );
  assert.deepEqual(texts, awkward);
  assert.deepEqual(await Promise.all(links.map(async (url) => (await worker.get(target(url))).text)), awkward);
});

test("a wrong link is refused in plain words, and no bucket is asked", async () => {
  const good = await link("a.jpg");
  for (const [path, status, words, headers] of [
    ["/media/a.jpg", 403, /needs a signed request/],
    [await link("a.jpg", { signingDate: minutes(-2), expiresIn: 60 }), 403, /expired/],
    [await link("a.jpg", { signingDate: minutes(20) }), 403, /not valid yet/],
    [await link("a.jpg", { key: { ...app, secret: "other" } }), 403, /does not match/],
    [await link("a.jpg", { key: { ...app, id: "stranger" } }), 403, /not known/],
    [await link("a.jpg", { key: narrow }), 403, /prefix/],
    [await link("a.jpg", { Command: HeadObjectCommand }), 403, /does not match/],
    [good.replace("a.jpg", "b.jpg"), 403, /does not match/],
    [good.replace("Expires=900", "Expires=9000"), 403, /does not match/],
    [`${good}&response-content-type=text/html`, 403, /does not match/],
    [good, 403, /does not match/, { host: "other.example" }],
    [good.replace("Expires=900", "Expires=604801"), 400, /X-Amz-Expires/],
    [good.replace(/X-Amz-Date=\w+/, "X-Amz-Date=soon"), 400, /X-Amz-Date/],
    [good.replace("%2Fs3%2F", "%2Fsqs%2F"), 400, /credential/],
    ["/media/a.jpg?AWSAccessKeyId=app&Signature=x", 403, /s3v4/],
  ]) {
    const reply = await worker.get(path, headers);
    assert.deepEqual([reply.status, reply.headers["cache-control"]], [status, "no-store"], path);
    assert.match(reply.text, words);
  }
  assert.deepEqual(main.requests, []);
});

test("a key works within its prefix, and a signer's clock may be minutes off", async () => {
  main.put("media/avatars/1.png", "face");
  assert.equal((await worker.get(await link("avatars/1.png", { key: narrow, signingDate: minutes(10) }))).text, "face");
  for (const [offset, status] of [
    [-10, 200],
    [-20, 403],
    [20, 403],
  ]) {
    const datetime = minutes(offset)
      .toISOString()
      .replace(/[-:]|\.\d+/g, "");
    const signer = {
      url: `${worker.url}/media/avatars/1.png`,
      accessKeyId: app.id,
      secretAccessKey: app.secret,
      service: "s3",
      datetime,
    };
    const { headers } = await new AwsV4Signer(signer).sign();
    assert.equal((await worker.get("/media/avatars/1.png", Object.fromEntries(headers))).status, status);
  }
});

test("under signed access nothing is marked public", async () => {
  readonly.put("media/a.jpg", "borrowed");
  main.put("media/b.jpg", "own", { "cache-control": "public, s-maxage=0, max-age=60" });
  main.put("media/c.jpg", "own");
  for (const [key, expected] of [
    ["a.jpg", "private, max-age=31536000, immutable"],
    ["b.jpg", "private, max-age=60"],
    ["c.jpg", "private"],
  ]) {
    assert.equal((await worker.get(await link(key))).headers["cache-control"], expected);
  }
});

test("response-content-disposition and its kin work on signed links only", async (t) => {
  const open = await workerFor(t, { ...urls, CLIENT_KEYS });
  main.put("media/a.txt", "text", { "content-type": "text/plain" });
  const input = { ResponseContentDisposition: 'attachment; filename="a b+c.txt"', ResponseContentType: "text/csv" };
  const signed = await link("a.txt", { at: open, input });
  const { headers } = await open.get(signed);
  assert.deepEqual([headers["content-disposition"], headers["content-type"]], Object.values(input));
  const unsigned = await open.get(signed.replace(/X-Amz-[^&]+&?/g, ""));
  assert.deepEqual(
    [unsigned.headers["content-disposition"], unsigned.headers["content-type"]],
    [undefined, "text/plain"],
  );
  const split = await link("a.txt", { at: open, input: { ResponseContentType: "a\r\nSet-Cookie: b" } });
  assert.equal((await open.get(split)).status, 400);
});

test("a cached object still needs a valid link", async () => {
  readonly.put("media/cached.jpg", "borrowed");
  await worker.get(await link("cached.jpg"));
  const other = await link("cached.jpg", { expiresIn: 60 });
  await eventually(async () => assert.equal((await worker.get(other)).headers["x-cache"], "HIT"));
  assert.equal((await worker.get("/media/cached.jpg?x-id=GetObject")).status, 403);
});

test("no secret or signature reaches the log", async () => {
  const path = await link("logged.jpg");
  await worker.get(path);
  await worker.get(path.replace("logged", "forged"));
  await eventually(() => assert.match(worker.logs.join(), /logged\.jpg.*forged\.jpg/));
  assert.doesNotMatch(worker.logs.join(), /hush|[0-9a-f]{64}/);
});

test("RATE_LIMITER gives 429 to one visitor, and not to the next", async (t) => {
  const ratelimits = { RATE_LIMITER: { namespace_id: "1", simple: { limit: 3, period: 60 } } };
  const limited = await workerFor(t, urls, { ratelimits });
  main.put("a.jpg", "own");
  const from = (address) => limited.get("/a.jpg", { "cf-connecting-ip": address });
  // Seven, so that four fall in one period wherever its edge is.
  const replies = [];
  for (let host = 1; host <= 7; host++) replies.push(await from(`2001:db8::${host}`));
  const refused = replies.filter(({ status }) => status === 429);
  assert.deepEqual([replies[0].status, refused[0].headers["retry-after"]], [200, "10"]);
  assert.equal(main.requests.length, replies.length - refused.length);
  assert.equal((await from("192.0.2.1")).status, 200);
});

test("requests to a private bucket carry the signature that aws4fetch computes", async (t) => {
  const key = { accessKeyId: "AKIA", secretAccessKey: "se/cr+et", sessionToken: "to/ken==", region: "eu-west-2" };
  const signing = await workerFor(t, {
    ...urls,
    ACCESS: "public",
    READONLY_ACCESS_KEY_ID: key.accessKeyId,
    READONLY_SECRET_ACCESS_KEY: key.secretAccessKey,
    READONLY_SESSION_TOKEN: key.sessionToken,
    READONLY_REGION: key.region,
  });
  for (const name of awkward) await signing.head(`/${encodeURIComponent(name)}`);
  assert.equal(readonly.requests.length, 2 * awkward.length);
  for (const { method, url, headers } of readonly.requests) {
    const signer = {
      ...key,
      method,
      url: new URL(url, readonly.url).href,
      service: "s3",
      datetime: headers["x-amz-date"],
    };
    assert.equal(headers.authorization, await new AwsV4Signer(signer).authHeader());
    assert.equal(headers["x-amz-security-token"], key.sessionToken);
  }
  assert.doesNotMatch(JSON.stringify(main.requests), /AKIA|to\/ken/);
});

test("reads that are under way at once each carry their own signature", async (t) => {
  const key = { accessKeyId: "AKIA", secretAccessKey: "secret", region: "us-east-1", service: "s3" };
  const credentials = { MAIN_ACCESS_KEY_ID: key.accessKeyId, MAIN_SECRET_ACCESS_KEY: key.secretAccessKey };
  const signing = await workerFor(t, { ...urls, ...credentials, ACCESS: "public", MAIN_EDGE_TTL: 0 });
  main.addCredential(key);
  const names = Array.from({ length: 100 }, (_, index) => `${index}.jpg`);
  for (const name of names) main.put(name, name);
  assert.deepEqual(await Promise.all(names.map(async (name) => (await signing.get(`/${name}`)).text)), names);
  for (const { url, headers } of main.requests) {
    const signer = new AwsV4Signer({ ...key, url: new URL(url, main.url).href, datetime: headers["x-amz-date"] });
    assert.equal(headers.authorization, await signer.authHeader());
  }
});

test("a signature may cover 1,000 headers, and no more", async () => {
  main.put("a.jpg", "private");
  for (const [count, status] of [
    [1000, 200],
    [1001, 400],
  ]) {
    // The signer adds Host, the date and the payload's hash.
    const headers = Array.from({ length: count - 3 }, (_, index) => [`h${index}`, "v"]);
    const key = { accessKeyId: app.id, secretAccessKey: app.secret, service: "s3", region: "auto" };
    const signed = await new AwsV4Signer({ ...key, url: `${worker.url}/a.jpg`, headers }).sign();
    assert.equal((await worker.get("/a.jpg", Object.fromEntries(signed.headers))).status, status);
  }
});
