import { fill } from "./messages.js";

const PIECE = 64 << 10;

/**
 * A handle to bytes that stay outside WebAssembly. It is JavaScript because the `worker` crate's streams copy every
 * chunk through wasm, lose the length, and take an abort for a clean end.
 */
export class Body {
  /** @type {AbortController | undefined} */
  #abort;
  /** @type {Headers | undefined} */
  #headers;
  /** @type {ReadableStreamDefaultReader | ReadableStreamBYOBReader | undefined} */
  #reader;
  /** @type {Promise<ArrayBuffer> | undefined} */
  #held;
  /** @type {Promise<boolean> | undefined} */
  #piped;

  /** @param {ReadableStream | null | undefined} stream */
  constructor(stream) {
    this.stream = stream ?? null;
  }

  /**
   * Sends a request, and becomes the body of its response. `worker::Fetch` makes a `Request` first, on which
   * `encodeResponseBody` has no effect, so it would unpack a stored gzip.
   * @param {string} method
   * @param {string} url
   * @param {string} lines
   * @param {Promise<ReadableStream | string | null>} body
   */
  async fetch(method, url, lines, body) {
    // Cloudflare's cache would keep a 404 for minutes, and turn a HEAD into a GET.
    const policy = { cache: /** @type {const} */ ("no-store"), redirect: "manual", encodeResponseBody: "manual" };
    const headers = fill(new Headers(), lines);
    const response = await fetch(url, { method, headers, signal: this.#signal(), body: await body, ...policy });
    this.#headers = response.headers;
    this.stream = response.body;
    return response;
  }

  /**
   * The bytes as the body of a request, which breaks if they have any other length.
   * @param {number} length
   */
  async outgoing(length) {
    // Whole before it starts, so that a cache cannot keep a part of it.
    if (!this.stream) return this.#held ? new Response(await this.#held).body : null;
    const { readable, writable } = new FixedLengthStream(length);
    this.#piped = this.stream.pipeTo(writable, { signal: this.#signal() }).then(
      () => true,
      () => false,
    );
    return readable;
  }

  /** Whether what `outgoing` gave came to its end. */
  async isWhole() {
    return this.#piped ?? true;
  }

  /**
   * The start of a document, as text.
   * @param {number} limit
   */
  async readStart(limit) {
    const encoding = this.#headers?.get("content-encoding")?.toLowerCase() ?? "identity";
    let { stream } = this;
    if (encoding !== "identity" && this.#headers?.get("content-length") !== "0") {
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

  /** The next piece of a visitor's body, or nothing at its end. */
  async readSome(size = PIECE) {
    this.#reader ??= this.stream?.getReader({ mode: "byob" });
    const reader = /** @type {ReadableStreamBYOBReader | undefined} */ (this.#reader);
    const piece = await reader?.readAtLeast(size, new Uint8Array(size));
    return piece?.value?.length ? piece.value : undefined;
  }

  async md5() {
    if (!this.stream) return crypto.subtle.digest("MD5", (await this.#held) ?? new Uint8Array());
    const digester = new crypto.DigestStream("MD5");
    const piped = this.stream.pipeTo(digester, { signal: this.#signal() });
    return (await Promise.all([digester.digest, piped]))[0];
  }

  /** One branch is read at once, so that a slow or departed visitor holds nothing else up. */
  duplicate() {
    if (!this.#held) {
      const [own, other] = this.stream?.tee() ?? [null, null];
      this.stream = own;
      this.#held = new Response(other).arrayBuffer();
      // Whoever asks for the bytes learns of a failure.
      this.#held.catch(() => {});
    }
    const twin = new Body(null);
    twin.#held = this.#held;
    return twin;
  }

  cancel() {
    if (this.#abort) this.#abort.abort();
    else (this.#reader ?? this.stream)?.cancel().catch(() => {});
  }

  #signal() {
    return (this.#abort ??= new AbortController()).signal;
  }
}
