// Sending a file, or a range of it, to the Worker.
import { pipeline } from "node:stream/promises";

/**
 * It closes the handle.
 * @param {import("node:http").IncomingMessage} request
 * @param {import("node:http").ServerResponse} response
 * @param {import("node:fs/promises").FileHandle} handle
 * @param {import("node:http").OutgoingHttpHeaders} headers
 */
export async function sendFile(request, response, handle, headers) {
  try {
    const { size, mtimeMs } = await handle.stat();
    const [isRanged, from, to] = /^bytes=(\d*)-(\d*)$/.exec(request.headers.range ?? "") ?? [];
    const start = !isRanged ? 0 : from ? Number(from) : Math.max(size - Number(to), 0);
    const end = from && to ? Math.min(Number(to) + 1, size) : size;
    if (isRanged && start >= end) return void response.writeHead(416, { "content-range": `bytes */${size}` }).end();
    const range = isRanged ? { "content-range": `bytes ${start}-${end - 1}/${size}` } : {};
    response.writeHead(isRanged ? 206 : 200, { ...headers, ...range, "content-length": end - start });
    if (request.method === "HEAD" || start === end) return void response.end();
    // A file may be overwritten by hand while it is read. The last chunk waits for that check, so a mix never looks whole.
    async function* unlessChanged() {
      let held;
      for await (const chunk of handle.createReadStream({ start, end: end - 1, autoClose: false })) {
        if (held) yield held;
        held = chunk;
      }
      const now = await handle.stat();
      if (now.size !== size || now.mtimeMs !== mtimeMs) throw new Error("the file has changed while it was read");
      yield held;
    }
    await pipeline(unlessChanged, response);
  } finally {
    await handle.close();
  }
}
