import { Pipe } from "./pipe.js";

/**
 * A body in `aws-chunked` framing, with a CRC32 in its trailer. A loop in Rust would copy every chunk through wasm.
 * @param {import("./body.js").Body} source
 * @param {number} frame
 * @param {number} length
 */
export function framed(source, frame, length) {
  const pipe = new Pipe(length);
  const text = (/** @type {string} */ line) => pipe.put(new TextEncoder().encode(line));
  async function copy() {
    const digester = new crypto.DigestStream("CRC32");
    const digesting = digester.getWriter();
    for (let bytes; (bytes = await source.readSome(frame));) {
      await digesting.write(bytes);
      await text(`${bytes.length.toString(16)}\r\n`);
      await pipe.put(bytes);
      await text("\r\n");
    }
    await digesting.close();
    await text(
      `0\r\nx-amz-checksum-crc32:${btoa(String.fromCharCode(...new Uint8Array(await digester.digest)))}\r\n\r\n`,
    );
    await pipe.close();
  }
  copy().catch(() => [source.cancel(), pipe.refuse()]);
  return pipe;
}
