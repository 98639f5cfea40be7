// @ts-check
// The buckets and the cache of the benchmark, as a process of their own. Prints its port.
//
//   /main/small…   10 KiB       /main/mib-N   N MiB       /main/borrowed   absent; /readonly/borrowed has it
//   /slow/…        the same, 30 ms later                  /count           requests so far, by bucket
import { randomBytes } from "node:crypto";
import { createServer } from "node:http";
import { Readable } from "node:stream";
import { serveCache } from "./cache.js";

const mebibyte = randomBytes(2 ** 20);
const small = mebibyte.subarray(0, 10 * 1024);
const counts = { main: 0, readonly: 0 };

// As many as S3 sends.
const headers = {
  "accept-ranges": "bytes",
  "content-type": "image/jpeg",
  etag: '"9b2cf535f27731c974343645a3985328"',
  "last-modified": "Tue, 01 Sep 2026 10:00:00 GMT",
  server: "AmazonS3",
  "x-amz-id-2": "eftixk72aD6Ap51TnqcoF8eFidJG9Z/2mkiDFu8yU9AS1ed4OpIszj7UDNEHGran",
  "x-amz-request-id": "318BC8BC148832E5",
  "x-amz-server-side-encryption": "AES256",
};

/**
 * @param {string} path
 * @param {import("node:http").ServerResponse} response
 */
function serve(path, response) {
  const [, bucket, key] = path.split("/");
  if (bucket === "count") return response.end(JSON.stringify(counts));
  counts[bucket === "main" ? "main" : "readonly"]++;
  if (bucket === "main" && key === "borrowed")
    return response.writeHead(404).end("<Error><Code>NoSuchKey</Code></Error>");
  if (!key.startsWith("mib-"))
    return response.writeHead(200, { ...headers, "content-length": small.length }).end(small);
  const count = Number(key.slice(4));
  response.writeHead(200, { ...headers, "content-length": count * mebibyte.length });
  return Readable.from(Array(count).fill(mebibyte)).pipe(response);
}

const server = createServer({ keepAliveTimeout: 600_000 }, (request, response) => {
  const { url = "" } = request;
  if (url.includes("/.fallback/cache/")) serveCache(request, response);
  else if (url.startsWith("/slow/")) setTimeout(serve, 30, url.slice(5), response);
  else serve(url, response);
});
server.listen(0, "127.0.0.1", () =>
  console.log(`${/** @type {import("node:net").AddressInfo} */ (server.address()).port}`),
);
process.stdin.on("end", () => process.exit()).resume();
