import { createHash, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { credentials } from "./credentials.js";
import { Refused, s3Error } from "./vendor/errors.js";
import { listAzure, listDeleteMarkers, listS3, orders } from "./vendor/listing.js";
import { actionsOf, allowing, allows } from "./vendor/policy.js";
import { describeTags, sendObject } from "./vendor/reads.js";
import { identify, requireSignedHeaders } from "./vendor/signature.js";
import { deleteObjects, describeUploads, write } from "./vendor/writes.js";

export { s3Error };

export const lastModified = "Tue, 01 Sep 2026 10:00:00 GMT";

export const answer = (status, headers, body) => (_request, response) => response.writeHead(status, headers).end(body);

export const hang = () => {};
export const reset = (request) => request.socket.destroy();

/** What a test may change, and what the bucket holds. `clear` goes back to this. */
const initialState = () => ({
  objects: new Map(),
  uploads: new Map(),
  /** The id and the time of each delete marker that is the latest version of its key. */
  deleteMarkers: new Map(),
  writtenAt: new Map(),

  requests: [],
  /** The requests for a key that cannot exist, by which the Worker learns what kind of bucket this is. */
  probes: [],
  /** How many bytes of objects the bucket has been asked to send. */
  sent: 0,

  /** Handlers for the next requests, one each. */
  next: [],
  /** The handler for every request once `next` is empty. */
  always: undefined,
  /** Milliseconds before each answer. */
  delay: 0,

  /** Whose rules it follows: "aws", "r2" or "google". */
  vendor: "aws",
  isVersioned: false,
  /** See `listS3`. Not every server's listing has ETags, so by default this one's has none. */
  listing: { order: orders.bytes, longestPage: 1000, knowsOnlyVersion1: false, listsETags: false },
  secrets: new Map(
    Object.values(credentials).map(({ accessKeyId, secretAccessKey }) => [accessKeyId, secretAccessKey]),
  ),
  /** The policy of each access key id. An anonymous client may read and list, unless a test closes the bucket. */
  policies: {
    anonymous: allowing(["s3:GetObject", "s3:ListBucket"]),
    reader: allowing(["s3:Get*", "s3:List*"]),
    writer: allowing(["s3:*"]),
  },
});

/**
 * A path-style bucket that enforces a vendor's rules, which are in `vendor/`, and that a test can make misbehave. Like
 * AWS, it reads a bare plus as a space, lists at its root, and has sub-resources.
 */
export class ScriptedBucket {
  static async start(name) {
    const bucket = new ScriptedBucket();
    bucket.name = name;
    bucket.clear();
    bucket.server = createServer((request, response) => bucket.#receive(request, response));
    await once(bucket.server.listen(0, "127.0.0.1"), "listening");
    bucket.url = `http://127.0.0.1:${bucket.server.address().port}/${name}`;
    return bucket;
  }

  put(key, content, { "x-amz-tagging": tags = "", ...headers } = {}) {
    const bytes = Buffer.from(content);
    const etag = `"${createHash("md5").update(bytes).digest("hex")}"`;
    this.objects.delete(this.#storedName(key));
    this.deleteMarkers.delete(key);
    this.objects.set(key, {
      bytes,
      tags,
      headers: { etag, "last-modified": lastModified, "content-type": "application/octet-stream", ...headers },
    });
  }

  find(key) {
    return this.objects.get(this.#storedName(key));
  }

  /** https://docs.aws.amazon.com/AmazonS3/latest/userguide/DeleteMarker.html */
  remove(key) {
    this.objects.delete(this.#storedName(key));
    if (this.isVersioned) this.deleteMarkers.set(key, { version: randomUUID(), made: new Date() });
    return this;
  }

  /** Lists the keys. This method and `delete` match the interface of the real servers' buckets. */
  keys() {
    return [...this.objects.keys()].sort(orders.bytes);
  }

  delete(key) {
    this.remove(key);
  }

  /** Adds a credential to those in `credentials.js`. */
  addCredential({ accessKeyId, secretAccessKey }, policy = allowing(["s3:*"])) {
    this.secrets.set(accessKeyId, secretAccessKey);
    this.policies[accessKeyId] = policy;
  }

  clear() {
    Object.assign(this, initialState());
  }

  stop() {
    this.server.close();
    this.server.closeAllConnections();
  }

  /**
   * To R2, two spellings of an accent are one key, which it lists as it was last uploaded.
   * https://developers.cloudflare.com/r2/reference/unicode-interoperability/
   */
  #storedName(key) {
    if (this.vendor !== "r2") return key;
    return [...this.objects.keys()].find((stored) => stored.normalize() === key.normalize()) ?? key;
  }

  #receive(request, response) {
    const record = { method: request.method, url: request.url, headers: request.headers, cancelled: false };
    (/\/bucket-fallback-check-|\.fallback(\/|%2F)identity/.test(request.url) ? this.probes : this.requests).push(
      record,
    );
    response.on("close", () => (record.cancelled = !response.writableFinished));
    const handler = unconditionalRefusal(request) ?? this.next.shift() ?? this.always ?? this.serve;
    if (this.delay) setTimeout(handler, this.delay, request, response);
    else handler(request, response);
  }

  serve = (request, response) => {
    const refuse = (error) => {
      if (!(error instanceof Refused)) throw error;
      error.answer(request.resume(), response);
    };
    return this.#serve(request, response).catch(refuse);
  };

  async #serve(request, response) {
    const [path, search] = request.url.split("?");
    const [, bucket, ...segments] = path.split("/");
    const key = decodeURIComponent(segments.join("/").replaceAll("+", " "));
    const query = new URLSearchParams(search);
    addCommonHeaders(request, response);
    if (request.method === "OPTIONS") {
      return response.writeHead(response.hasHeader("access-control-allow-origin") ? 200 : 403).end();
    }
    if (bucket !== this.name) return response.end("another bucket's object");

    const caller = this.#authorise(request, key, query);
    if (query.has("delete")) {
      return response.end(await deleteObjects(this, request, (key) => this.#may(caller, "s3:DeleteObject", key)));
    }
    if (request.method !== "GET" && request.method !== "HEAD") {
      const [status, headers, body] = await write(this, request, key, query);
      return response.writeHead(status, headers).end(body);
    }
    if (query.has("uploads") || query.has("uploadId")) return response.end(describeUploads(this, query));
    if (query.get("comp") === "list") return response.end(listAzure(this.objects, query, this.listing));
    if (query.has("versions")) return response.end(listDeleteMarkers(this.deleteMarkers, query));
    if (key === "") return response.end(listS3(this.objects, query, this.listing));
    if (query.has("acl")) return response.end("<AccessControlPolicy/>");

    const { bytes, headers, tags } = this.find(key) ?? this.#refuseAbsent(caller, key);
    if (query.has("tagging")) return response.end(describeTags(tags));
    // https://docs.aws.amazon.com/AmazonS3/latest/API/API_GetObject.html ("x-amz-tagging-count")
    const showsTags = tags && this.#may(caller, "s3:GetObjectTagging", key);
    const count = showsTags && { "x-amz-tagging-count": new URLSearchParams(tags).size };
    this.sent += sendObject(request, response, bytes, { ...headers, ...count });
  }

  #authorise(request, key, query) {
    // Google refuses a request that mixes its own headers with Amazon's, as its users report.
    const has = (prefix) => Object.keys(request.headers).some((name) => name.startsWith(prefix));
    if (has("x-amz-") && has("x-goog-")) throw new Refused(400, "ExcessHeaderValues");
    const caller = identify(request, this.secrets) ?? "anonymous";
    if (!actionsOf(request, key, query).every((action) => this.#may(caller, action, key))) {
      throw new Refused(403, "AccessDenied");
    }
    return caller;
  }

  #may(caller, action, key) {
    return caller in this.policies && allows(this.policies[caller], action, this.name, key);
  }

  /**
   * Only a credential that may list is told that a key is absent. An anonymous client never is, as on most public
   * buckets.
   * https://docs.aws.amazon.com/AmazonS3/latest/API/API_GetObject.html ("Permissions")
   */
  #refuseAbsent(caller, key) {
    if (caller === "anonymous" || !this.#may(caller, "s3:ListBucket", "")) throw new Refused(403, "AccessDenied");
    const marker = this.deleteMarkers.get(key);
    throw new Refused(
      404,
      "NoSuchKey",
      marker && { "x-amz-delete-marker": "true", "x-amz-version-id": marker.version },
    );
  }
}

/** Returns a handler that refuses the request if it breaks a rule that no test's script may override. */
function unconditionalRefusal(request) {
  // This rule imitates Cloudflare's cache, which takes part in every GET and HEAD that does not opt out.
  // https://developers.cloudflare.com/workers/reference/how-the-cache-works/#fetch
  const isRead = request.method === "GET" || request.method === "HEAD";
  if (isRead && request.headers.pragma !== "no-cache") return s3Error(400, "WentThroughTheCache");
  try {
    requireSignedHeaders(request);
  } catch (refused) {
    return refused.answer;
  }
}

function addCommonHeaders(request, response) {
  response.setHeader("x-amz-request-id", "4442587FB7D0A2F9").setHeader("server", "AmazonS3");
  response.setHeader("set-cookie", "provider=1");
  if (request.headers.origin === "https://app.example") {
    response.setHeader("access-control-allow-origin", request.headers.origin).setHeader("vary", "Origin");
    response.setHeader("access-control-allow-methods", "GET, HEAD");
  }
}

/** Starts private scripted buckets with the real servers' interface. `policy` applies to the credential `limited`. */
export async function startScripted({ closed, policy }) {
  const buckets = new Map();
  for (const name of closed) {
    const bucket = await ScriptedBucket.start(name);
    delete bucket.policies.anonymous;
    if (policy) bucket.policies.limited = JSON.parse(policy);
    bucket.listing.listsETags = true;
    buckets.set(name, bucket);
  }
  return { credentials, bucket: (name) => buckets.get(name), stop: () => buckets.forEach((bucket) => bucket.stop()) };
}
