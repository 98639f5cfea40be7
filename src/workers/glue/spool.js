import { Body, PIECE } from "./body.js";

/**
 * Some bytes of a body, held as they arrive, for one reader who may be slow and one who wants them whole. `tee()` would
 * hold them for as long as the slow one takes, and could not be told to let go.
 */
export class Spool {
  /** @type {Uint8Array[]} */
  #pieces = [];
  #filled;
  /** Settles when the next piece has come. */
  #arrival = Promise.withResolvers();
  /** @type {((value?: unknown) => void) | undefined} */
  #pause;

  /**
   * @param {Body} source
   * @param {number} length
   */
  constructor(source, length) {
    this.#filled = this.#fill(source, length);
    // Whoever asks for the bytes learns of a failure.
    this.#filled.catch(() => {});
  }

  /**
   * @param {Body} source
   * @param {number} length
   */
  async #fill(source, length) {
    for (let left = length; left > 0;) {
      // The first bytes go on at once, and later ones in fewer and larger pieces.
      const size = Math.min(left, left === length ? PIECE : 4 * PIECE);
      const piece = await source.readSome(size, left === length ? 1 : size);
      if (!piece) throw new RangeError("shorter than stated");
      left -= piece.length;
      this.#pieces.push(piece);
      this.#arrival.resolve(undefined);
      this.#arrival = Promise.withResolvers();
    }
  }

  async whole() {
    await this.#filled;
    return new Body(new Blob(this.#pieces).stream(), true);
  }

  /**
   * @param {import("./pipe.js").Pipe} pipe
   * @param {number} from
   * @param {number} to
   */
  async send(pipe, from, to) {
    let isPaused = false;
    const paused = new Promise((resolve) => (this.#pause = resolve)).then(() => (isPaused = true));
    for (let index = 0, start = 0; from < to && !isPaused; start += this.#pieces[index++].length) {
      while (index === this.#pieces.length) await Promise.race([this.#arrival.promise, this.#filled]);
      const part = this.#pieces[index].subarray(from - start, to - start);
      from += part.length;
      if (part.length > 0) await Promise.race([pipe.put(part), paused]);
    }
    return from;
  }

  pause() {
    this.#pause?.();
  }

  free() {
    this.#pieces = [];
  }
}
