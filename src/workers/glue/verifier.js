import { Body } from "./body.js";

/**
 * Digests a body and passes on all but its last piece, until it is released. As a `Body`, it is what comes out. It is
 * JavaScript because a loop in Rust would copy every piece through wasm.
 */
export class Verifier extends Body {
  #writer;
  #digesters;
  #left;
  /** @type {Uint8Array | undefined} */
  #last;

  /**
   * @param {number} length
   * @param {string[]} algorithms
   */
  constructor(length, algorithms) {
    const { readable, writable } = new FixedLengthStream(length);
    super(readable);
    this.#writer = writable.getWriter();
    this.#left = length;
    this.#digesters = algorithms.map((algorithm) => {
      const stream = new crypto.DigestStream(algorithm);
      return { stream, writer: stream.getWriter() };
    });
  }

  /** It has its length already, and the runtime cannot pipe one such stream into another. */
  async outgoing() {
    return this.stream;
  }

  /** @param {Body} source */
  async pipe(source) {
    for (let bytes; (bytes = await source.readSome());) await this.write(bytes);
  }

  /** @param {Uint8Array} bytes */
  async write(bytes) {
    this.#left -= bytes.length;
    if (this.#left < 0) throw new RangeError("longer than stated");
    for (const { writer } of this.#digesters) await writer.write(bytes);
    if (this.#left === 0) this.#last ??= bytes;
    // If the bucket has stopped reading, its answer says why.
    else await this.#writer.write(bytes).catch(() => {});
  }

  async digests() {
    if (this.#left > 0) throw new RangeError("shorter than stated");
    const digests = this.#digesters.map(async ({ stream, writer }) => {
      await writer.close();
      return btoa(String.fromCharCode(...new Uint8Array(await stream.digest)));
    });
    return Promise.all(digests);
  }

  async release() {
    if (this.#last?.length) await this.#writer.write(this.#last);
    await this.#writer.close();
  }

  refuse() {
    this.#writer.abort(new Error("the upload was refused")).catch(() => {});
  }
}
