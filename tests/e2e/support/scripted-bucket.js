import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";

export const lastModified = "Tue, 01 Sep 2026 10:00:00 GMT";

/** A handler that answers with S3's error document. */
export function s3Error(status, code, headers = {}, detail = "") {
  return (_request, response) => {
    response.writeHead(status, { "content-type": "application/xml", ...headers });
    response.end(`<?xml version="1.0"?>\n<Error><Code>${code}</Code><Message>bucket-detail</Message>${detail}</Error>`);
  };
}

export const answer = (status, headers, body) => (_request, response) => response.writeHead(status, headers).end(body);

export const hang = () => {};
export const reset = (request) => request.socket.destroy();

/**
 * A path-style bucket with AWS's habits: 403 for an absent key, a bare plus read as a space, a listing at the root,
 * sub-resources, no weak ETags, no If-Range, and a 416 without Content-Range.
 */
export class ScriptedBucket {
  objects = new Map();
  requests = [];
  /** The requests for a key that cannot exist, by which the Worker learns what kind of bucket this is. */
  probes = [];
  /** The bytes of objects that it has been asked to send. */
  sent = 0;
  /** Handlers for the next requests, one each. */
  next = [];
  /** A handler for every request after those. */
  always;
  /** Milliseconds before each answer. */
  delay = 0;

  static async start(name) {
    const bucket = new ScriptedBucket();
    bucket.name = name;
    bucket.server = createServer((request, response) => bucket.#receive(request, response));
    await once(bucket.server.listen(0, "127.0.0.1"), "listening");
    bucket.url = `http://127.0.0.1:${bucket.server.address().port}/${name}`;
    return bucket;
  }

  put(key, content, headers = {}) {
    const bytes = Buffer.from(content);
    const etag = `"${createHash("md5").update(bytes).digest("hex")}"`;
    this.objects.set(key, {
      bytes,
      headers: { etag, "last-modified": lastModified, "content-type": "application/octet-stream", ...headers },
    });
  }

  clear() {
    Object.assign(this, {
      objects: new Map(),
      requests: [],
      probes: [],
      sent: 0,
      next: [],
      always: undefined,
      delay: 0,
    });
  }

  stop() {
    this.server.close();
    this.server.closeAllConnections();
  }

  #receive(request, response) {
    const record = { method: request.method, url: request.url, headers: request.headers, cancelled: false };
    (/\/(bucket-fallback-check-|\.fallback\/identity)/.test(request.url) ? this.probes : this.requests).push(record);
    response.on("close", () => (record.cancelled = !response.writableFinished));
    // Stands for Cloudflare's cache, which takes part in every fetch that does not opt out.
    const handler =
      request.headers.pragma === "no-cache"
        ? (this.next.shift() ?? this.always ?? this.serve)
        : s3Error(400, "WentThroughTheCache");
    if (this.delay) setTimeout(handler, this.delay, request, response);
    else handler(request, response);
  }

  serve = (request, response) => {
    const [path, query] = request.url.split("?");
    const [, bucket, ...segments] = path.split("/");
    const key = decodeURIComponent(segments.join("/").replaceAll("+", " "));
    response.setHeader("x-amz-request-id", "4442587FB7D0A2F9").setHeader("server", "AmazonS3");
    response.setHeader("set-cookie", "provider=1");
    if (request.headers.origin === "https://app.example") {
      response.setHeader("access-control-allow-origin", request.headers.origin).setHeader("vary", "Origin");
      response.setHeader("access-control-allow-methods", "GET, HEAD");
    }
    if (request.method === "OPTIONS") {
      return response.writeHead(response.hasHeader("access-control-allow-origin") ? 200 : 403).end();
    }
    if (bucket !== this.name) return response.end("another bucket's object");
    if (query?.includes("list-type")) return response.end(this.#listing(new URLSearchParams(query).get("prefix")));
    if (key === "") return response.end("<ListBucketResult/>");
    if (query) return response.end("<AccessControlPolicy/>");
    const object = this.objects.get(key);
    if (!object) return s3Error(403, "AccessDenied")(request, response);
    return this.#serveObject(request, response, object);
  };

  /** Everything, on one page. */
  #listing(prefix) {
    const contents = [...this.objects.keys()]
      .filter((key) => key.startsWith(prefix))
      .sort()
      .map(
        (key) =>
          `<Contents><Key>${encodeURIComponent(key)}</Key><LastModified>${new Date(Date.parse(this.objects.get(key).headers["last-modified"]) || lastModified).toISOString()}</LastModified><Size>${this.objects.get(key).bytes.length}</Size></Contents>`,
      );
    return `<ListBucketResult><EncodingType>url</EncodingType>${contents.join("")}</ListBucketResult>`;
  }

  #serveObject(request, response, { bytes, headers }) {
    const asked = request.headers;
    if (asked["if-match"] && asked["if-match"] !== headers.etag) {
      return s3Error(412, "PreconditionFailed")(request, response);
    }
    const unmodified = Date.parse(asked["if-modified-since"]) >= Date.parse(headers["last-modified"]);
    if (asked["if-none-match"] === headers.etag || unmodified) return response.writeHead(304, headers).end();
    const [, from, to] = /^bytes=(\d*)-(\d*)$/.exec(asked.range ?? "") ?? [];
    if (from === undefined && request.method === "GET") this.sent += bytes.length;
    if (from === undefined) return response.writeHead(200, { ...headers, "content-length": bytes.length }).end(bytes);
    const first = from ? Number(from) : Math.max(bytes.length - Number(to), 0);
    const part = bytes.subarray(first, from && to ? Number(to) + 1 : undefined);
    if (part.length === 0) {
      return s3Error(
        416,
        "InvalidRange",
        {},
        `<ActualObjectSize>${bytes.length}</ActualObjectSize>`,
      )(request, response);
    }
    this.sent += part.length;
    const range = `bytes ${first}-${first + part.length - 1}/${bytes.length}`;
    return response.writeHead(206, { ...headers, "content-length": part.length, "content-range": range }).end(part);
  }
}
