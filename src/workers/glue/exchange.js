import { pack, unpack } from "./messages.js";

/** One request to a bucket, and then the body of its response. */
export class Exchange {
  #abort = new AbortController();
  /** @type {Response | undefined} */
  #response;
  /** @type {ReadableStream | null} */
  body = null;
  /** @type {Promise<ArrayBuffer> | undefined} */
  #held;

  /**
   * Resolves to the status and the packed headers.
   * @param {string} method
   * @param {string} url
   * @param {string} headers
   * @param {number} timeout
   */
  send(method, url, headers, timeout) {
    return this.within(timeout, async () => {
      this.#response = await fetch(url, {
        method,
        headers: unpack(headers),
        signal: this.#abort.signal,
        // Cloudflare's cache would keep a 404 for minutes, and turn a HEAD into a GET.
        cache: "no-store",
        redirect: "manual",
        // Pairs with `encodeBody` in respond(). One without the other corrupts a stored gzip.
        encodeResponseBody: "manual",
      });
      this.body = this.#response.body;
      return `${this.#response.status}${pack(this.#response.headers)}`;
    });
  }

  /**
   * @param {number} limit
   * @param {number} timeout
   */
  readStart(limit, timeout) {
    return this.within(timeout, async () => {
      const headers = this.#response?.headers;
      const encoding = headers?.get("content-encoding")?.toLowerCase() ?? "identity";
      let body = this.body;
      if (encoding !== "identity" && headers?.get("content-length") !== "0") {
        body = body && body.pipeThrough(new DecompressionStream(/** @type {"gzip"} */ (encoding)));
      }
      const decoder = new TextDecoder();
      let text = "";
      for await (const chunk of body ?? []) {
        text += decoder.decode(chunk.subarray(0, limit), { stream: true });
        if (text.length >= limit) break;
      }
      return text.slice(0, limit);
    });
  }

  /** One branch is read at once, so that a slow or departed visitor holds nothing else up. */
  duplicate() {
    if (!this.#held) {
      const [own, other] = this.body?.tee() ?? [null, null];
      this.body = own;
      this.#held = new Response(other).arrayBuffer();
      // Whoever asks for the content learns of a failure.
      this.#held.catch(() => {});
    }
    const twin = new Exchange();
    twin.#held = this.#held;
    return twin;
  }

  async content() {
    return this.body ?? (await this.#held) ?? null;
  }

  cancel() {
    this.#abort.abort();
    if (!this.#response) this.body?.cancel().catch(() => {});
  }

  /**
   * Rejects with `true` if the time runs out, and else with the error's message.
   * @param {number} timeout
   * @param {() => Promise<string>} work
   * @returns {Promise<string>}
   */
  within(timeout, work) {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        reject(true);
        this.cancel();
      }, timeout);
      work()
        .then(resolve, (error) => reject(String(error)))
        .finally(() => clearTimeout(timer));
    });
  }
}
