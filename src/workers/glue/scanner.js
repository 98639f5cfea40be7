import { Body } from "./body.js";
import { Digests } from "./digests.js";

/**
 * Cuts a body at delimiters. The runtime's own `formData()` would hold a whole file in memory, and a loop in Rust would
 * copy it through wasm.
 */
export class Scanner {
  #source;
  /** What has been read and not yet given out. */
  #held = new Uint8Array();
  #digests = new Digests([]);

  /** @param {Body} source */
  constructor(source) {
    this.#source = source;
  }

  /**
   * @param {string} delimiter
   * @param {number} limit
   */
  async takeUntil(delimiter, limit) {
    /** @type {Uint8Array[]} */
    const pieces = [];
    if (!(await this.#scan(delimiter, limit, (piece) => pieces.push(piece)))) return undefined;
    const blob = new Blob(pieces);
    return { body: new Body(blob.stream(), true), length: blob.size };
  }

  /**
   * @param {string} delimiter
   * @param {number} count
   * @param {import("./pipe.js").Pipe} pipe
   */
  async pourBefore(delimiter, count, pipe) {
    // If the bucket has stopped reading, its answer says why.
    return !(await this.#scan(delimiter, count, (piece) => pipe.put(piece).catch(() => {})));
  }

  /** @param {string[]} algorithms */
  startDigests(algorithms) {
    this.#digests = new Digests(algorithms);
  }

  endDigests() {
    return this.#digests.end();
  }

  /**
   * Gives out up to `limit` bytes, and tells whether the delimiter ended them.
   * @param {string} text
   * @param {number} limit
   * @param {(piece: Uint8Array) => unknown} give
   */
  async #scan(text, limit, give) {
    const delimiter = new TextEncoder().encode(text);
    for (;;) {
      const at = find(this.#held, delimiter);
      // The last few bytes may be the start of a delimiter.
      const clear = at < 0 ? Math.max(this.#held.length - delimiter.length + 1, 0) : at;
      const piece = this.#held.subarray(0, Math.min(clear, limit));
      limit -= piece.length;
      this.#held = this.#held.subarray(piece.length === at ? at + delimiter.length : piece.length);
      await this.#digests.add(piece);
      if (piece.length > 0) await give(piece);
      if (piece.length === at || piece.length < clear) return piece.length === at;
      await this.#readMore();
    }
  }

  async #readMore() {
    const more = await this.#source.readSome();
    if (!more) throw new RangeError("it ends before its delimiter");
    const joined = new Uint8Array(this.#held.length + more.length);
    joined.set(this.#held);
    joined.set(more, this.#held.length);
    this.#held = joined;
  }
}

/**
 * @param {Uint8Array} bytes
 * @param {Uint8Array} wanted
 */
function find(bytes, wanted) {
  for (let at = bytes.indexOf(wanted[0]); at >= 0; at = bytes.indexOf(wanted[0], at + 1)) {
    if (wanted.every((byte, offset) => bytes[at + offset] === byte)) return at;
  }
  return -1;
}
