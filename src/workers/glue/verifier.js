import { Pipe } from "./pipe.js";

/**
 * Digests a body and passes on all but its last piece, until it is released. As a `Body`, it is what comes out. It is
 * JavaScript because a loop in Rust would copy every piece through wasm.
 */
export class Verifier extends Pipe {
  #digesters;
  #left;
  /** @type {Uint8Array | undefined} */
  #last;

  /**
   * @param {number} length
   * @param {string[]} algorithms
   */
  constructor(length, algorithms) {
    super(length);
    this.#left = length;
    this.#digesters = algorithms.map((algorithm) => {
      const stream = new crypto.DigestStream(algorithm);
      return { stream, writer: stream.getWriter() };
    });
  }

  /** @param {import("./body.js").Body} source */
  async pass(source) {
    for (let bytes; (bytes = await source.readSome());) await this.write(bytes);
  }

  /** @param {Uint8Array} bytes */
  async write(bytes) {
    this.#left -= bytes.length;
    if (this.#left < 0) throw new RangeError("longer than stated");
    for (const { writer } of this.#digesters) await writer.write(bytes);
    if (this.#left === 0) this.#last ??= bytes;
    // If the bucket has stopped reading, its answer says why.
    else await this.put(bytes).catch(() => {});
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
    if (this.#last?.length) await this.put(this.#last);
    await this.close();
  }
}
