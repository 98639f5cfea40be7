// The platform calls that the Rust side makes, gathered so that each crosses the wasm boundary once.
// No decision is taken here. Headers cross as one string of alternating names and values, a line each.

/** @param {Headers} headers */
function pack(headers) {
  let lines = "";
  headers.forEach((value, name) => {
    lines += `\n${name}\n${value}`;
  });
  return lines;
}

/** @param {string} packed */
function unpack(packed) {
  const lines = packed.split("\n");
  /** @type {[string, string][]} */
  const pairs = [];
  for (let index = 1; index < lines.length; index += 2) pairs.push([lines[index], lines[index + 1]]);
  return pairs;
}

/** @param {Request} request */
export function describeRequest(request) {
  return `${request.method} ${request.url}${pack(request.headers)}`;
}

/**
 * The variables and secrets as JSON, without the bindings.
 * @param {Record<string, unknown>} env
 */
export function describeVariables(env) {
  const isPlain = (/** @type {unknown} */ value) =>
    value !== Object(value) || Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;
  return JSON.stringify(Object.fromEntries(Object.entries(env).filter(([, value]) => isPlain(value))));
}

/** One request to a bucket, and then the body of its response. */
export class Exchange {
  #abort = new AbortController();
  /** @type {Response | undefined} */
  response;

  /**
   * Resolves to the status and the packed headers.
   * @param {string} method
   * @param {string} url
   * @param {string} headers
   * @param {number} timeout
   */
  send(method, url, headers, timeout) {
    return this.#within(timeout, async () => {
      this.response = await fetch(url, {
        method,
        headers: unpack(headers),
        signal: this.#abort.signal,
        // Cloudflare's cache would keep a 404 for minutes, and turn a HEAD into a GET.
        cache: "no-store",
        redirect: "manual",
        // Pairs with `encodeBody` in respond(). One without the other corrupts a stored gzip.
        encodeResponseBody: "manual",
      });
      return `${this.response.status}${pack(this.response.headers)}`;
    });
  }

  /**
   * @param {number} limit
   * @param {number} timeout
   */
  readStart(limit, timeout) {
    return this.#within(timeout, async () => {
      let body = this.response?.body;
      const encoding = this.response?.headers.get("content-encoding");
      if (encoding === "gzip" || encoding === "deflate") body = body?.pipeThrough(new DecompressionStream(encoding));
      const decoder = new TextDecoder();
      let text = "";
      for await (const chunk of body ?? []) {
        text += decoder.decode(chunk.subarray(0, limit), { stream: true });
        if (text.length >= limit) break;
      }
      return text.slice(0, limit);
    });
  }

  cancel() {
    this.#abort.abort();
  }

  /**
   * Rejects with whether the time ran out.
   * @param {number} timeout
   * @param {() => Promise<string>} work
   */
  async #within(timeout, work) {
    const timer = setTimeout(() => this.cancel(), timeout);
    try {
      return await work();
    } catch {
      throw this.#abort.signal.aborted;
    } finally {
      clearTimeout(timer);
    }
  }
}

/**
 * @param {number} status
 * @param {string} headers
 * @param {Exchange | string | undefined} body
 */
export function respond(status, headers, body) {
  // The bucket's own stream keeps its length, and the runtime moves its bytes without JavaScript.
  const content = body instanceof Exchange ? body.response?.body : body;
  return new Response(content, { status, headers: unpack(headers), encodeBody: "manual" });
}
