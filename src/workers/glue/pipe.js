import { Body, PIECE } from "./body.js";

/** A body that is written piece by piece, and breaks unless it gets exactly its length. */
export class Pipe extends Body {
  #writable;
  #writer;
  #isClosed = false;
  /** The last write, which its caller may have stopped waiting for. */
  #written = Promise.resolve();

  /** @param {number} length */
  constructor(length) {
    const { readable, writable } = new FixedLengthStream(length);
    super(readable);
    this.#writable = writable;
    this.#writer = writable.getWriter();
  }

  /** It has its length already, and the runtime cannot pipe one such stream into another. */
  async outgoing() {
    return this.stream;
  }

  /** @param {Uint8Array} bytes */
  put(bytes) {
    return (this.#written = this.#writer.write(bytes));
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
      this.#writer = this.#writable.getWriter();
    }
  }

  close() {
    this.#isClosed = true;
    return this.#writer.close();
  }

  refuse() {
    if (!this.#isClosed) this.#writer.abort(new Error("the body was broken off")).catch(() => {});
  }
}
