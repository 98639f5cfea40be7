import assert from "node:assert/strict";
import { test } from "node:test";
import { scriptedBuckets } from "./support/fixtures.js";
import { s3Error } from "./support/scripted-bucket.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, archive, urls } = await scriptedBuckets("main", "readonly", "archive");
const source = ({ status, headers }) => [status, headers["x-served-from"], headers["x-served-bucket"]];

test("FALLBACKS are asked in order, each behind its prefix and with its Cache-Control", async (t) => {
  const worker = await workerFor(t, {
    ...urls,
    FALLBACKS: "readonly, ARCHIVE",
    ARCHIVE_PREFIX: "/old media/",
    ARCHIVE_CACHE_CONTROL: "max-age=60",
  });
  readonly.put("both.jpg", "upper");
  archive.put("old media/both.jpg", "lower");
  archive.put("old media/deep.jpg", "deep", { "cache-control": "no-cache", expires: "0" });
  archive.put("outside.jpg", "outside");
  assert.equal((await worker.get("/both.jpg")).text, "upper");
  const deep = await worker.get("/deep.jpg");
  assert.deepEqual(source(deep), [200, "fallback", "archive"]);
  assert.deepEqual([deep.headers["cache-control"], deep.headers.expires], ["max-age=60", undefined]);
  assert.equal((await worker.get("/outside.jpg")).status, 404);
  assert.equal((await worker.get("/..%2Foutside.jpg")).status, 400);
});

test("LOCAL_HOST gives a loopback host its routes, and no other host", async (t) => {
  const worker = await workerFor(t, {
    ...urls,
    MAIN_PREFIX: "tenants/{tenant}",
    ROUTES: [{ host: "{tenant}.example.com", buckets: ["MAIN"] }],
    LOCAL_HOST: "Acme.example.com",
  });
  main.put("tenants/acme/logo.svg", "acme's");
  main.put("tenants/other/logo.svg", "another's");
  const get = (host) => worker.get("/logo.svg", { host });
  for (const host of ["localhost", "LOCALHOST:8787", "127.0.0.1:1234", "[::1]:8787"]) {
    assert.equal((await get(host)).text, "acme's", host);
  }
  assert.equal((await get("other.example.com")).text, "another's");
  assert.equal((await get("localhost.example.org")).status, 404);

  const mistaken = await workerFor(t, { ...urls, LOCAL_HOST: "{tenant}.example.com" });
  assert.match((await mistaken.get("/logo.svg")).text, /LOCAL_HOST: write a host name/);
});

test("a fenced prefix is never borrowed, however it is spelt", async (t) => {
  const ROUTES = [
    { prefix: "invoices/", buckets: ["MAIN"] },
    { prefix: "tax returns/", buckets: [] },
  ];
  const worker = await workerFor(t, { ...urls, ROUTES });
  readonly.always = (_request, response) => response.end("production's");
  main.put("invoices/own.pdf", "own");
  main.put("tax returns/1.pdf", "own");
  assert.equal((await worker.get("/invoices/own.pdf")).text, "own");
  for (const path of [
    "/invoices/1",
    "//invoices/1",
    "/%69nvoices%2F1",
    "/%2Finvoices//1",
    "/invoices%5C1",
    "/tax%20returns/1.pdf",
  ]) {
    assert.equal((await worker.get(path)).status, 404, path);
  }
  assert.deepEqual(readonly.requests, []);
  assert.equal((await worker.get("/invoices-public/1")).text, "production's");
  readonly.always = undefined;
  assert.equal((await worker.get("/tax+returns/1.pdf")).status, 404);
});

test("a tenant overrides shared assets, and sees no other tenant's", async (t) => {
  const worker = await workerFor(t, {
    MAIN_BUCKET_URL: main.url,
    MAIN_PREFIX: "tenants/{tenant}",
    SHARED_BUCKET_URL: readonly.url,
    ROUTES: JSON.stringify([{ host: "{tenant}.media.example.com", buckets: ["MAIN", "SHARED"] }]),
  });
  readonly.put("logo.svg", "shared");
  main.put("tenants/acme/logo.svg", "acme's");
  const logo = (host) => worker.get("/logo.svg", { host });
  for (const host of ["acme.media.example.com", "ACME.media.example.com.:8443"]) {
    assert.equal((await logo(host)).text, "acme's");
  }
  assert.deepEqual(source(await logo("globex.media.example.com")), [200, "fallback", "shared"]);
  main.requests = [];
  for (const host of ["media.example.com", "a.acme.media.example.com", "acme.media.example.com.evil.example"]) {
    assert.equal((await logo(host)).status, 404, host);
  }
  assert.deepEqual(main.requests, []);
});

test("a tenant in a bucket's URL comes only from the route's list", async (t) => {
  const worker = await workerFor(t, {
    MAIN_BUCKET_URL: archive.url,
    TENANT_BUCKET_URL: main.url.replace(/main$/, "{tenant}"),
    ROUTES: [{ host: "{tenant}.example.com", tenants: ["main"], buckets: ["TENANT"] }],
  });
  main.put("a.jpg", "listed");
  assert.equal((await worker.get("/a.jpg", { host: "main.example.com" })).text, "listed");
  assert.equal((await worker.get("/a.jpg", { host: "other.example.com" })).status, 404);
  assert.equal(main.requests.length, 1);
});

test("FAILOVER passes over a failing bucket, and never lets that answer be kept", async (t) => {
  const worker = await workerFor(t, { ...urls, FAILOVER: true, CACHE_FALLBACK: true });
  readonly.put("a.jpg", "mirror");
  main.always = s3Error(500, "InternalError");
  const { text, headers } = await worker.get("/a.jpg");
  assert.deepEqual([text, headers["cache-control"]], ["mirror", "no-store"]);
  const missing = await worker.get("/missing.jpg");
  assert.deepEqual([missing.status, missing.text], [502, "Bucket MAIN answered with a server error.\n"]);
});

test("under FAILOVER, a bucket that keeps failing is skipped", async (t) => {
  const worker = await workerFor(t, { ...urls, FAILOVER: true });
  readonly.put("a.jpg", "mirror");
  main.always = s3Error(500, "InternalError");
  for (let count = 0; count < 10; count++) assert.equal((await worker.get("/a.jpg")).text, "mirror");
  assert.equal(main.requests.length, 6);
  assert.equal((await worker.get("/missing.jpg")).status, 502);
});
