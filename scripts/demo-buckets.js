// Serves each folder of demo/ as a public bucket. Files are read anew for each request, so adding one is an upload.
import { createHash } from "node:crypto";
import { once } from "node:events";
import { readdir, readFile } from "node:fs/promises";
import { createServer } from "node:http";
import path from "node:path";
import { setTimeout } from "node:timers/promises";
import { root } from "./shell.js";

const folder = path.join(root, "demo");

/** @type {Record<string, string>} */
const contentTypes = {
  ".jpg": "image/jpeg",
  ".png": "image/png",
  ".svg": "image/svg+xml",
  ".txt": "text/plain; charset=utf-8",
};

/** A third bucket, `legacy`, has generated files and answers slowly, so that a user can watch its migration. */
const legacyKeys = Array.from({ length: 3000 }, (_, index) => `photos/${String(index).padStart(4, "0")}.txt`);

/** @param {string} key */
const legacyObject = (key) => ({ bytes: Buffer.from(`${key}\n`.repeat(1000)), type: contentTypes[".txt"] });

/**
 * @param {string} bucket
 * @param {URLSearchParams} query
 */
async function list(bucket, query) {
  const after = decodeURIComponent(query.get("continuation-token") ?? "") || (query.get("start-after") ?? "");
  const all = bucket === "legacy" ? legacyKeys : (await readdir(path.join(folder, bucket), { recursive: true })).sort();
  const keys = all.filter((key) => key > after && key.startsWith(query.get("prefix") ?? ""));
  const page = keys.slice(0, 1000);
  const contents = page.map(async (key) => {
    const object =
      bucket === "legacy"
        ? legacyObject(key)
        : await find(`/${bucket}/${encodeURIComponent(key)}`).catch(() => undefined);
    const fields = object && `<Size>${object.bytes.length}</Size><ETag>${etagOf(object.bytes)}</ETag>`;
    return fields ? `<Contents><Key>${encodeURIComponent(key)}</Key>${fields}</Contents>` : "";
  });
  const token = encodeURIComponent(page.at(-1) ?? "");
  const end = `<IsTruncated>${page.length < keys.length}</IsTruncated><NextContinuationToken>${token}</NextContinuationToken>`;
  return `<ListBucketResult><EncodingType>url</EncodingType>${(await Promise.all(contents)).join("")}${end}</ListBucketResult>`;
}

/** @param {Buffer} bytes */
const etagOf = (bytes) => `"${createHash("md5").update(bytes).digest("hex")}"`;

/** @param {string} url */
async function find(url) {
  const legacyKey = legacyKeys.find((key) => url === `/legacy/${key}`);
  if (legacyKey) return setTimeout(80, legacyObject(legacyKey));
  const file = path.join(folder, path.posix.normalize(decodeURIComponent(url)));
  if (!file.startsWith(folder + path.sep)) return undefined;
  return { bytes: await readFile(file), type: contentTypes[path.extname(file)] ?? "application/octet-stream" };
}

/** Resolves to the URL under which the buckets are. The server ends with the process. */
export async function serveDemoBuckets() {
  const server = createServer(async (request, response) => {
    const [resource, query] = (request.url ?? "").split("?");
    const listed = /^\/(legacy|main|readonly)\/$/.exec(resource)?.[1];
    if (listed) return response.end(await list(listed, new URLSearchParams(query)).catch(() => ""));
    const object = await find(request.url ?? "/").catch(() => undefined);
    if (!object) return response.writeHead(404).end("<Error><Code>NoSuchKey</Code></Error>");
    const { bytes, type } = object;
    const headers = { "content-type": type, etag: etagOf(bytes) };
    const [, from, to] = /^bytes=(\d*)-(\d*)$/.exec(request.headers.range ?? "") ?? [];
    const first = from ? Number(from) : Math.max(bytes.length - Number(to), 0);
    const part = bytes.subarray(first, from && to ? Number(to) + 1 : undefined);
    if (from === undefined || part.length === 0) {
      return response.writeHead(200, { ...headers, "content-length": bytes.length }).end(bytes);
    }
    const range = `bytes ${first}-${first + part.length - 1}/${bytes.length}`;
    return response.writeHead(206, { ...headers, "content-length": part.length, "content-range": range }).end(part);
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return `http://127.0.0.1:${/** @type {import("node:net").AddressInfo} */ (server.address()).port}`;
}
