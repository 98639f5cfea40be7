import { Body } from "./body.js";

/** A body that is written piece by piece, and breaks unless it gets exactly its length. */
export class Pipe extends Body {
  /** @param {number} length */
  constructor(length) {
    const { readable, writable } = new FixedLengthStream(length);
    super(readable);
    this.writer = writable.getWriter();
  }

  /** It has its length already, and the runtime cannot pipe one such stream into another. */
  async outgoing() {
    return this.stream;
  }

  refuse() {
    this.writer.abort(new Error("the body was broken off")).catch(() => {});
  }
}
