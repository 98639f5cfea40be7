import { Body, PIECE } from "./body.js";

/** A body that is written piece by piece, and breaks unless it gets exactly its length. */
export class Pipe extends Body {
  #writable;
  /** @type {WritableStreamDefaultWriter | undefined} */
  #lock;
  #isClosed = false;
  /** The last write, which its caller may have stopped waiting for. */
  #written = Promise.resolve();

  /** @param {number} length */
  constructor(length) {
    const { readable, writable } = fixedLength(length);
    super(readable);
    this.#writable = writable;
  }

  /** It is taken at its first use, so that the constructor has nothing to throw at wasm. */
  get #writer() {
    return (this.#lock ??= this.#writable.getWriter());
  }

  /** It has its length already, and the runtime cannot pipe one such stream into another. */
  async outgoing() {
    return this.stream;
  }

  /** @param {Uint8Array} bytes */
  async put(bytes) {
    await (this.#written = this.#writer.write(bytes));
  }

  /**
   * @param {Body} source
   * @param {number} skip
   * @param {number | undefined} count
   */
  async pour(source, skip, count) {
    while (skip > 0) skip -= (await source.readExactly(Math.min(skip, PIECE))).length;
    for (let left = count ?? 0; left > 0; left -= PIECE)
      await this.put(await source.readExactly(Math.min(left, PIECE)));
    if (count !== undefined) return;
    // The runtime then moves the bytes by itself, at no cost in CPU time.
    await this.#written;
    this.#writer.releaseLock();
    try {
      await source.rest()?.pipeTo(this.#writable, { preventClose: true });
    } finally {
      this.#lock = undefined;
    }
  }

  async close() {
    this.#isClosed = true;
    return this.#writer.close();
  }

  refuse() {
    if (!this.#isClosed) this.#writer.abort(new Error("the body was broken off")).catch(() => {});
  }
}

/**
 * If the runtime refuses the length, the result is a stream that is broken already. Its reader and its writer then
 * fail as they would for any other broken body.
 * @param {number} length
 */
function fixedLength(length) {
  try {
    return new FixedLengthStream(length);
  } catch (error) {
    const broken = new IdentityTransformStream();
    broken.writable.abort(error).catch(() => {});
    return broken;
  }
}
