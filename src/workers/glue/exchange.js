import { settle } from "#wasm";
import { describeResponse, initOf, recurringInitOf } from "./messages.js";

const PIECE = 64 << 10;

let latestTicket = 0;

/** One request to a bucket, and then the body of its response. */
export class Exchange {
  #isCancelled = false;
  /** @type {AbortController | undefined} */
  #abort;
  /** @type {Headers | undefined} */
  #headers;
  /** @type {ReadableStream | null} */
  body = null;
  /** @type {ReadableStreamDefaultReader | ReadableStreamBYOBReader | undefined} */
  #reader;
  /** @type {Promise<ArrayBuffer> | undefined} */
  #held;
  /** @type {{ source: Exchange | string | undefined, length: number } | undefined} */
  #upload;

  /** @param {Request} request */
  static ofVisitor(request) {
    return Object.assign(new Exchange(), { body: request.body });
  }

  /**
   * @param {Exchange | string | undefined} source
   * @param {number} length
   */
  attach(source, length) {
    this.#upload = { source, length };
  }

  /** The body to send. */
  async outgoing() {
    const { source = null, length = 0 } = this.#upload ?? {};
    return source instanceof Exchange
      ? source.measured(length, (this.#abort ??= new AbortController()).signal)
      : source;
  }

  /**
   * The content, in a form that breaks its request if it has any other length.
   * @param {number} length
   * @param {AbortSignal} signal
   */
  async measured(length, signal) {
    const content = await this.content();
    if (!(content instanceof ReadableStream)) return content;
    const { readable, writable } = new FixedLengthStream(length);
    // The request fails with the pipe, and says so.
    content.pipeTo(writable, { signal }).catch(() => {});
    return readable;
  }

  /**
   * Gives the status and the packed headers.
   * @param {number} place
   * @param {number} timeout
   * @param {string} url
   * @param {string} head
   * @param {boolean} isAbortable Else a cancelled request lasts until its answer or the invocation's end. An upload is.
   */
  send(place, timeout, url, head, isAbortable) {
    const signal = isAbortable ? (this.#abort = new AbortController()).signal : undefined;
    return this.within(place, timeout, async () => {
      const response = await fetch(
        url,
        signal ? { ...initOf(head), signal, body: this.#upload && (await this.outgoing()) } : recurringInitOf(head),
      );
      this.#headers = response.headers;
      this.body = response.body;
      return describeResponse(response);
    });
  }

  /**
   * @param {number} place
   * @param {number} timeout
   * @param {number} limit
   */
  readStart(place, timeout, limit) {
    return this.within(place, timeout, async () => {
      const encoding = this.#headers?.get("content-encoding")?.toLowerCase() ?? "identity";
      let body = this.body;
      if (encoding !== "identity" && this.#headers?.get("content-length") !== "0") {
        body = body && body.pipeThrough(new DecompressionStream(/** @type {"gzip"} */ (encoding)));
      }
      const reader = (this.#reader = body?.getReader());
      const decoder = new TextDecoder();
      let text = "";
      while (reader && text.length < limit) {
        const { done, value } = await reader.read();
        if (done) break;
        text += decoder.decode(value.subarray(0, limit), { stream: true });
      }
      return text.slice(0, limit);
    });
  }

  /** The next piece of a visitor's body, or nothing at its end. */
  async readSome() {
    this.#reader ??= this.body?.getReader({ mode: "byob" });
    const reader = /** @type {ReadableStreamBYOBReader | undefined} */ (this.#reader);
    const piece = await reader?.readAtLeast(PIECE, new Uint8Array(PIECE));
    return piece?.value?.length ? piece.value : undefined;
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
    this.#isCancelled = true;
    if (this.#abort) this.#abort.abort();
    else (this.#reader ?? this.body)?.cancel().catch(() => {});
  }

  /**
   * Ends the wait at `place` with what comes of the work, or with a time-out. Returns the wait's ticket.
   * @param {number} place
   * @param {number} timeout
   * @param {() => Promise<string>} work
   */
  within(place, timeout, work) {
    const ticket = (latestTicket = (latestTicket + 1) >>> 0);
    const timer = setTimeout(() => {
      settle(place, ticket, false);
      this.cancel();
    }, timeout);
    work().then(
      (result) => {
        clearTimeout(timer);
        // A body may have come that nobody waits for any more.
        if (this.#isCancelled) this.cancel();
        settle(place, ticket, true, result);
      },
      (error) => {
        clearTimeout(timer);
        settle(place, ticket, false, String(error));
      },
    );
    return ticket;
  }
}
