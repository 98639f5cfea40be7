// The caching headers of an SDK's read, which is signed in its Authorization header.
import assert from "node:assert/strict";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { AwsClient } from "aws4fetch";
import { send } from "./support/client.js";
import { viewer } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { workerFor } from "./support/worker.js";

const { readonly, urls } = await scriptedBuckets("main", "readonly");
const settings = { ...urls, ACCESS: "signed", S3_BUCKET_NAME: "fork", CLIENT_KEYS: [viewer] };
const client = new AwsClient({ accessKeyId: viewer.id, secretAccessKey: viewer.secret, service: "s3" });

async function headersOf(worker, path, method = "GET") {
  const signed = await client.sign(`${worker.url}/fork/${path}`, { method });
  const answer = await send(worker.url, `/fork/${path}`, { method, headers: Object.fromEntries(signed.headers) });
  assert.equal(answer.status, 200, answer.text);
  return answer.headers;
}

test("under signed access no shared cache may keep an SDK's read, and RESPONSE_HEADERS apply", async (t) => {
  readonly.put("a", "1", { "cache-control": "public, max-age=600, s-maxage=900" });
  const worker = await workerFor(t, { ...settings, RESPONSE_HEADERS: { "X-Robots-Tag": "noindex" } });
  for (const method of ["GET", "HEAD"]) {
    const headers = await headersOf(worker, "a", method);
    assert.deepEqual([headers["cache-control"], headers["x-robots-tag"]], ["private, max-age=600", "noindex"]);
  }
  const asked = await headersOf(worker, `a?response-cache-control=${encodeURIComponent("public,max-age=60")}`);
  assert.equal(asked["cache-control"], "private, max-age=60");
});

for (const ACCESS of ["public", "signed"]) {
  test(`under ${ACCESS} access, response-cache-control is given exactly, whatever the Content-Encoding`, async (t) => {
    const worker = await workerFor(t, { ...settings, ACCESS });
    for (const encoding of ["gzip", "identity", "custom"]) {
      readonly.put(encoding, gzipSync("1"), { "content-encoding": encoding });
      const headers = await headersOf(worker, `${encoding}?response-cache-control=no-cache`);
      assert.deepEqual([headers["cache-control"], headers["content-encoding"]], ["no-cache", encoding]);
    }
  });
}
