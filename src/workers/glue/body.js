import { eachHeader } from "./messages.js";

export const PIECE = 64 << 10;

/**
 * A handle to bytes that stay outside WebAssembly. It is JavaScript because the `worker` crate's streams copy every
 * chunk through wasm, lose the length, and take an abort for a clean end.
 */
export class Body {
  /** @type {AbortController | undefined} */
  #abort;
  /** @type {Response | undefined} */ #response;
  /** @type {ReadableStreamDefaultReader | ReadableStreamBYOBReader | undefined} */
  #reader;
  #isWhole;

  /**
   * @param {ReadableStream | null | undefined} stream
   * @param {boolean} isWhole Its bytes are all in memory, so it has its length and cannot break.
   */
  constructor(stream, isWhole = false) {
    this.stream = stream ?? null;
    this.#isWhole = isWhole;
  }

  /**
   * Sends a request, and becomes the body of its response. `worker::Fetch` makes a `Request` first, on which
   * `encodeResponseBody` has no effect, so it would unpack a stored gzip.
   * @param {string} method
   * @param {string} url
   * @param {string} lines
   * @param {Promise<ReadableStream | string | null>} body
   * @param {number} timeout Milliseconds, after which it gives nothing.
   */
  async fetch(method, url, lines, body, timeout) {
    /** @type {Record<string, string>} */
    const headers = {};
    eachHeader(lines, (name, value) => (headers[name] = value));
    // Cloudflare's cache would keep a 404 for minutes, and turn a HEAD into a GET. It caches no other method, and on an
    // upload "no-store" would add a `Cache-Control` that the bucket then stores with the object.
    const cache = method === "GET" || method === "HEAD" ? "no-store" : undefined;
    const policy = /** @type {const} */ ({ cache, redirect: "manual", encodeResponseBody: "manual" });
    const [signal, timer] = [this.#signal(), setTimeout(() => this.cancel(), timeout)];
    try {
      const response = await fetch(url, { method, headers, signal, body: asBytes(await body), ...policy });
      this.#response = response;
      this.stream = response.body;
      return response;
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  /**
   * The bytes as the body of a request, which breaks if they have any other length.
   * @param {number} length
   */
  async outgoing(length) {
    if (!this.stream || this.#isWhole) return this.stream;
    const { readable, writable } = new FixedLengthStream(length);
    // A failure breaks the request, whose sender learns of it.
    this.stream.pipeTo(writable, { signal: this.#signal() }).catch(() => {});
    return readable;
  }

  /**
   * The start of a document, as text.
   * @param {number} limit
   */
  async readStart(limit) {
    const encoding = this.#response?.headers.get("content-encoding")?.toLowerCase() ?? "identity";
    let { stream } = this;
    if (encoding !== "identity" && this.#response?.headers.get("content-length") !== "0") {
      stream = stream && stream.pipeThrough(new DecompressionStream(/** @type {"gzip"} */ (encoding)));
    }
    const reader = (this.#reader = stream?.getReader());
    const decoder = new TextDecoder();
    let text = "";
    while (reader && text.length < limit) {
      const { done, value } = await reader.read();
      if (done) break;
      text += decoder.decode(value.subarray(0, limit), { stream: true });
    }
    return text.slice(0, limit);
  }

  /** The next piece, or nothing at the end. */
  async readSome(size = PIECE, least = size) {
    this.#reader ??= this.stream?.getReader({ mode: "byob" });
    const reader = /** @type {ReadableStreamBYOBReader | undefined} */ (this.#reader);
    const piece = await reader?.readAtLeast(least, new Uint8Array(size));
    return piece?.value?.length ? piece.value : undefined;
  }

  /** @param {number} size */
  async readExactly(size) {
    const piece = await this.readSome(size);
    if (piece?.length !== size) throw new RangeError("shorter than stated");
    return piece;
  }

  /** The stream, from where `readSome` has left off. */
  rest() {
    this.#reader?.releaseLock();
    this.#reader = undefined;
    return this.stream;
  }

  async md5() {
    const digester = new crypto.DigestStream("MD5");
    const piped = (this.stream ?? new Blob([]).stream()).pipeTo(digester, { signal: this.#signal() });
    return (await Promise.all([digester.digest, piped]))[0];
  }

  cancel() {
    if (this.#abort) this.#abort.abort();
    else (this.#reader ?? this.stream)?.cancel().catch(() => {});
  }

  #signal() {
    return (this.#abort ??= new AbortController()).signal;
  }
}

/**
 * The runtime gives a text body a `Content-Type` of its own, which the request's signature would not cover.
 * @param {ReadableStream | string | null} body
 */
function asBytes(body) {
  return typeof body === "string" ? new TextEncoder().encode(body) : body;
}
