import { Digests } from "./digests.js";
import { Pipe } from "./pipe.js";

/**
 * A body in `aws-chunked` framing, with a checksum in its trailer. A loop in Rust would copy every chunk through wasm.
 * @param {import("./body.js").Body} source
 * @param {number} frame
 * @param {number} length
 * @param {string} algorithm
 * @param {string} header
 */
export function framed(source, frame, length, algorithm, header) {
  const pipe = new Pipe(length);
  const text = (/** @type {string} */ line) => pipe.put(new TextEncoder().encode(line));
  async function copy() {
    const digests = new Digests([algorithm]);
    for (let bytes; (bytes = await source.readSome(frame));) {
      await digests.add(bytes);
      await text(`${bytes.length.toString(16)}\r\n`);
      await pipe.put(bytes);
      await text("\r\n");
    }
    await text(`0\r\n${header}:${(await digests.end())[0]}\r\n\r\n`);
    await pipe.close();
  }
  copy().catch(() => [source.cancel(), pipe.refuse()]);
  return pipe;
}
