import { PIECE } from "./body.js";
import { Pipe } from "./pipe.js";

const LARGEST_PIECE = 4 * PIECE;
/** The milliseconds within which a piece must arrive for the next to be larger. */
const QUICK = 50;

/**
 * Some bytes of a body, held as they arrive, for one reader who may be slow and one who wants them whole. `tee()` would
 * hold them for as long as the slow one takes, and could not be told to let go.
 */
export class Spool {
  #source;
  #length;
  #arrived = 0;
  /** @type {{ start: number, bytes: Uint8Array }[]} */
  #pieces = [];
  #pieceSize = PIECE;
  /** @type {Promise<void> | undefined} */
  #reading;
  #isFilling = true;
  /** @type {((value?: unknown) => void) | undefined} */
  #pause;

  /**
   * @param {import("./body.js").Body} source
   * @param {number} length
   */
  constructor(source, length) {
    this.#source = source;
    this.#length = length;
    // Whoever asks for the bytes learns of a failure.
    this.#fill().catch(() => {});
  }

  async #fill() {
    while (this.#isFilling && this.#arrived < this.#length) await this.#nextPiece();
  }

  /** All callers share one read. After a failure, each gets that failure. */
  #nextPiece() {
    return (this.#reading ??= this.#read().then(() => (this.#reading = undefined)));
  }

  /** The first bytes go on at once. Large pieces cost less CPU time, and small ones show that a slow source is alive. */
  async #read() {
    const size = Math.min(this.#length - this.#arrived, this.#pieceSize);
    const started = Date.now();
    const bytes = await this.#source.readSome(size, this.#arrived === 0 ? 1 : size);
    if (!bytes) throw new RangeError("shorter than stated");
    this.#pieceSize = Date.now() - started < QUICK ? Math.min(4 * size, LARGEST_PIECE) : PIECE;
    this.#pieces.push({ start: this.#arrived, bytes });
    this.#arrived += bytes.length;
  }

  /**
   * Gives true once all the bytes have arrived, or false if a piece takes longer than this.
   * @param {number} longestGap
   */
  async filled(longestGap) {
    while (this.#arrived < this.#length) {
      const { promise: gap, resolve } = Promise.withResolvers();
      const timer = setTimeout(resolve, longestGap, "too long");
      if (await Promise.race([this.#nextPiece(), gap]).finally(() => clearTimeout(timer))) return false;
    }
    return true;
  }

  stopFilling() {
    this.#isFilling = false;
  }

  /** The pieces are written as they are, because joining them into a `Blob` would copy each once more. */
  async whole() {
    while (this.#arrived < this.#length) await this.#nextPiece();
    const pipe = new Pipe(this.#length);
    const write = async (/** @type {Uint8Array[]} */ pieces) => {
      for (const bytes of pieces) await pipe.put(bytes);
      await pipe.close();
    };
    write(this.#pieces.map(({ bytes }) => bytes)).catch(() => pipe.refuse());
    return pipe;
  }

  /**
   * @param {Pipe} pipe
   * @param {number} from
   * @param {number} to
   */
  async send(pipe, from, to) {
    let isPaused = false;
    const paused = new Promise((resolve) => (this.#pause = resolve)).then(() => (isPaused = true));
    const isAhead = (/** @type {{ start: number, bytes: Uint8Array }} */ piece) =>
      piece.start + piece.bytes.length > from;
    while (from < to && !isPaused) {
      if (!this.#isFilling) this.#pieces = this.#pieces.filter(isAhead);
      const piece = this.#pieces.find(isAhead);
      if (piece) {
        const part = piece.bytes.subarray(from - piece.start, to - piece.start);
        from += part.length;
        await Promise.race([pipe.put(part), paused]);
      } else if (this.#arrived < this.#length) {
        await this.#nextPiece();
      } else {
        throw new RangeError("the bytes have been freed");
      }
    }
    return from;
  }

  pause() {
    this.#pause?.();
  }

  free() {
    this.#isFilling = false;
    this.#pieces = [];
  }
}
