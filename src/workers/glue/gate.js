import { Exchange } from "./exchange.js";

/** Passes on all of a body but its last piece, until it is opened. As an exchange, it is the body that comes out. */
export class Gate extends Exchange {
  #writer;
  #digesters;
  #left;
  /** @type {Uint8Array | undefined} */
  #last;

  /**
   * @param {number} length
   * @param {string} algorithms
   */
  constructor(length, algorithms) {
    super();
    const { readable, writable } = new FixedLengthStream(length);
    this.body = readable;
    this.#writer = writable.getWriter();
    this.#left = length;
    this.#digesters = /** @type {string[]} */ (JSON.parse(algorithms)).map((algorithm) => {
      const stream = new crypto.DigestStream(algorithm);
      return { stream, writer: stream.getWriter() };
    });
  }

  /** It has its length already, and the runtime cannot pipe one such stream into another. */
  async measured() {
    return this.body;
  }

  /** @param {Exchange} source */
  async pour(source) {
    for (let bytes; (bytes = await source.readSome());) await this.pass(bytes);
    return "";
  }

  /** @param {Uint8Array} bytes */
  async pass(bytes) {
    this.#left -= bytes.length;
    if (this.#left < 0) throw new RangeError("longer than stated");
    for (const { writer } of this.#digesters) await writer.write(bytes);
    if (this.#left === 0) this.#last ??= bytes;
    // If the bucket has stopped reading, its answer says why.
    else await this.#writer.write(bytes).catch(() => {});
    return "";
  }

  async digests() {
    if (this.#left > 0) throw new RangeError("shorter than stated");
    const digests = this.#digesters.map(async ({ stream, writer }) => {
      await writer.close();
      return btoa(String.fromCharCode(...new Uint8Array(await stream.digest)));
    });
    return JSON.stringify(await Promise.all(digests));
  }

  async open() {
    if (this.#last?.length) await this.#writer.write(this.#last);
    await this.#writer.close();
    return "";
  }

  shut() {
    this.#writer.abort(new Error("the upload was refused")).catch(() => {});
  }
}
