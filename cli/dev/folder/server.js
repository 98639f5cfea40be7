// The part of S3's API that the Worker uses, over a folder. The Worker judges a visitor's conditions by itself.
import { rm } from "node:fs/promises";
import { text } from "node:stream/consumers";
import { sendFile } from "../send-file.js";
import { S3Error } from "./errors.js";
import { listNames } from "./listing.js";
import { Upload } from "./uploads.js";
import { textsOf, toXml } from "./xml.js";

/**
 * @typedef {import("node:http").IncomingMessage} Request
 * @typedef {import("node:http").ServerResponse} Response
 * @typedef {import("./store.js").FolderStore} FolderStore
 * @typedef {{ store: FolderStore, key: string, query: URLSearchParams, request: Request, response: Response }} Call
 * @typedef {import("./xml.js").Fields} Fields
 */

const STORED =
  /^(cache-control|expires|content-(type|encoding|disposition|language)|x-amz-meta-.*|x-amz-storage-class)$/;
const STORAGE_CLASS = /^(STANDARD(_IA)?|REDUCED_REDUNDANCY|ONEZONE_IA|INTELLIGENT_TIERING|GLACIER(_IR)?|DEEP_ARCHIVE)$/;
const PAGE_SIZE = 1000;

/**
 * Answers one request, or throws an error for `sendError`.
 * @param {FolderStore} store
 * @param {string} target What follows the bucket's name and its slash in the URL.
 * @param {Request} request
 * @param {Response} response
 */
export async function serveFolder(store, target, request, response) {
  const [path, search] = target.split("?");
  const key = decodeURIComponent(path);
  const query = new URLSearchParams(search);
  const call = { store, key, query, request, response };
  response.setHeader("x-amz-request-id", "folder");
  // Production would refuse it, and a laptop should not hide that.
  if (!STORAGE_CLASS.test(`${request.headers["x-amz-storage-class"] ?? "STANDARD"}`))
    throw new S3Error(400, "InvalidStorageClass");
  const isRead = request.method === "GET" || request.method === "HEAD";
  /** @type {Fields | undefined | void} */
  let answer;
  if (key === "") answer = await serveBucket(call);
  else if (query.has("tagging")) answer = await serveTags(call);
  else if (query.has("uploadId")) answer = await serveUpload(call);
  else if (query.has("uploads")) answer = await beginUpload(call);
  else if (isRead) return sendObject(call);
  else if (request.method === "PUT") answer = await putObject(call);
  else answer = await store.remove(key, conditionOf(request));
  response.end(answer ? toXml(answer) : undefined);
}

/**
 * @param {unknown} error
 * @param {Request} request
 * @param {Response} response
 */
export function sendError(error, request, response) {
  if (response.headersSent || request.errored) return void response.destroy();
  const { status, s3Code } = error instanceof S3Error ? error : new S3Error(500, "InternalError");
  request.resume();
  response.writeHead(status, { "content-type": "application/xml" }).end(toXml({ Error: { Code: s3Code } }));
}

/** @param {Call} call */
async function sendObject({ store, key, request, response }) {
  const found = await store.read(key);
  if (!found) throw new S3Error(404, "NoSuchKey");
  const { etag, headers, tags, modified } = found.object;
  const type = headers["content-type"] ?? ((await import("mime-types")).lookup(key) || "application/octet-stream");
  const count = tags ? { "x-amz-tagging-count": `${[...new URLSearchParams(tags)].length}` } : {};
  const all = { ...headers, ...count, "content-type": type, etag, "last-modified": modified.toUTCString() };
  await sendFile(request, response, found.handle, all);
}

/** @param {Call} call */
async function putObject({ store, key, request, response }) {
  const staged = await stageBody(store, request);
  const etag = `"${staged.md5.toString("hex")}"`;
  await store.commit(key, staged, { etag, ...descriptionOf(request) }, conditionOf(request));
  response.setHeader("etag", etag);
}

/**
 * @param {FolderStore} store
 * @param {Request} request
 */
async function stageBody(store, request) {
  const staged = await store.stage(request);
  const stated = request.headers["content-md5"];
  if (!stated || stated === staged.md5.toString("base64")) return staged;
  await rm(staged.file);
  throw new S3Error(400, "BadDigest");
}

/** @param {Request} request */
function descriptionOf({ headers }) {
  const stored = Object.entries(headers).filter(([name]) => STORED.test(name));
  return {
    headers: Object.fromEntries(stored.map(([name, value]) => [name, `${value}`])),
    tags: `${headers["x-amz-tagging"] ?? ""}`,
  };
}

/** @param {Request} request */
const conditionOf = ({ headers }) => ({ absent: headers["if-none-match"] === "*", etag: headers["if-match"] });

/**
 * @param {Call} call
 * @returns {Promise<Fields>}
 */
async function serveBucket({ store, query, request }) {
  // The Worker then deletes key by key, which costs nothing here.
  if (request.method !== "GET") throw new S3Error(501, "NotImplemented");
  const prefix = query.get("prefix") ?? "";
  if (query.has("versions")) return { ListVersionsResult: {} };
  if (query.has("uploads")) {
    const open = (await Upload.all(store)).filter(({ details }) => details.key.startsWith(prefix));
    return {
      ListMultipartUploadsResult: {
        Upload: open.map(({ id, details }) => ({ Key: details.key, UploadId: id, Initiated: details.started })),
      },
    };
  }

  const token = query.get("continuation-token");
  const after = token ? Buffer.from(token, "base64url").toString() : (query.get("start-after") ?? "");
  const byFolder = query.has("delimiter");
  const most = Math.min(Number(query.get("max-keys") ?? PAGE_SIZE), PAGE_SIZE);
  const { names, isTruncated } = await listNames(store, { prefix, after, byFolder }, most);
  const isFolder = (/** @type {string} */ name) => byFolder && name.length > prefix.length && name.endsWith("/");
  const describe = async (/** @type {string} */ name) => {
    const object = await store.find(name);
    return object
      ? [
          {
            Key: encodeURIComponent(name),
            Size: object.size,
            ETag: object.etag,
            LastModified: object.modified.toISOString(),
          },
        ]
      : [];
  };
  const contents = [];
  // A whole page at once could use up the process's file handles.
  for (const name of names) if (!isFolder(name)) contents.push(...(await describe(name)));
  return {
    ListBucketResult: {
      EncodingType: "url",
      KeyCount: names.length,
      IsTruncated: isTruncated,
      NextContinuationToken: isTruncated ? Buffer.from(names.at(-1) ?? after).toString("base64url") : undefined,
      Contents: contents,
      CommonPrefixes: names.filter(isFolder).map((name) => ({ Prefix: encodeURIComponent(name) })),
    },
  };
}

/** @param {Call} call */
async function serveTags({ store, key, request }) {
  if (request.method === "GET") {
    const object = await store.find(key);
    if (!object) throw new S3Error(404, "NoSuchKey");
    return {
      Tagging: { TagSet: { Tag: [...new URLSearchParams(object.tags)].map(([Key, Value]) => ({ Key, Value })) } },
    };
  }
  const document = await text(request);
  const values = textsOf(document, "Value");
  await store.setTags(
    key,
    `${new URLSearchParams(textsOf(document, "Key").map((name, index) => /** @type {[string, string]} */ ([name, values[index]])))}`,
  );
}

/** @param {Call} call */
async function beginUpload({ store, key, request }) {
  return { InitiateMultipartUploadResult: { UploadId: (await Upload.begin(store, key, descriptionOf(request))).id } };
}

/** @param {Call} call */
async function serveUpload({ store, key, query, request, response }) {
  const upload = await Upload.find(store, query.get("uploadId") ?? "");
  if (upload?.details.key !== key) throw new S3Error(404, "NoSuchUpload");
  if (request.method === "DELETE") return upload.abort();
  if (request.method === "PUT") {
    const staged = await stageBody(store, request);
    await upload.addPart(Number(query.get("partNumber")), staged);
    return void response.setHeader("etag", `"${staged.md5.toString("hex")}"`);
  }
  if (request.method === "POST") {
    const document = await text(request);
    const etags = textsOf(document, "ETag");
    const listed = textsOf(document, "PartNumber").map((number, index) => ({
      number: Number(number),
      md5: etags[index].replaceAll('"', ""),
    }));
    return { CompleteMultipartUploadResult: { ETag: await upload.complete(listed, conditionOf(request)) } };
  }
  const due = (await upload.parts()).filter(({ number }) => number > Number(query.get("part-number-marker")));
  const page = due.slice(0, Number(query.get("max-parts") ?? PAGE_SIZE));
  const parts = page.map(({ number, etag, size, modified }) => ({
    PartNumber: number,
    ETag: etag,
    Size: size,
    LastModified: modified.toISOString(),
  }));
  return {
    ListPartsResult: { IsTruncated: page.length < due.length, NextPartNumberMarker: page.at(-1)?.number, Part: parts },
  };
}
