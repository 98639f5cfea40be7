import { Digests } from "./digests.js";
import { Pipe } from "./pipe.js";

/**
 * Digests a body and passes on all but its last piece, until it is released. As a `Body`, it is what comes out. It is
 * JavaScript because a loop in Rust would copy every piece through wasm.
 */
export class Verifier extends Pipe {
  #digests;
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
    this.#digests = new Digests(algorithms);
  }

  /** @param {import("./body.js").Body} source */
  async pass(source) {
    for (let bytes; (bytes = await source.readSome());) await this.write(bytes);
  }

  /** @param {Uint8Array} bytes */
  async write(bytes) {
    this.#left -= bytes.length;
    if (this.#left < 0) throw new RangeError("longer than stated");
    await this.#digests.add(bytes);
    if (this.#left === 0) this.#last ??= bytes;
    // If the bucket has stopped reading, its answer says why.
    else await this.put(bytes).catch(() => {});
  }

  async digests() {
    if (this.#left > 0) throw new RangeError("shorter than stated");
    return this.#digests.end();
  }

  async release() {
    if (this.#last?.length) await this.put(this.#last);
    await this.close();
  }
}
