// @ts-check
// What stands behind the Cache API in the benchmark: workerd's protocol for it, over a map that forgets nothing.
import { buffer } from "node:stream/consumers";

/** @type {Map<string, { headers: string[], body: Buffer }>} */
const entries = new Map();

/**
 * @param {import("node:http").IncomingMessage} request
 * @param {import("node:http").ServerResponse} response
 */
export async function serveCache(request, response) {
  const name = `${request.headers.host}${request.url}`;
  if (request.method === "PUT") {
    // The body is a whole HTTP response, unless the Worker was stopped while it sent it.
    const message = await buffer(request).catch(() => undefined);
    if (!message) return response.destroy();
    const end = message.indexOf("\r\n\r\n");
    const lines = message.subarray(0, end).toString().split("\r\n").slice(1);
    const headers = lines.filter((line) => !/^content-length:/i.test(line)).flatMap((line) => line.split(/: (.*)/, 2));
    entries.set(name, { headers, body: message.subarray(end + 4) });
    return response.writeHead(204).end();
  }
  const entry = entries.get(name);
  if (!entry) return response.writeHead(504, { "cf-cache-status": "MISS", "content-length": 0 }).end();
  const [, first, last] = /^bytes=(\d+)-(\d+)$/.exec(request.headers.range ?? "") ?? [];
  const part = first ? entry.body.subarray(Number(first), Number(last) + 1) : entry.body;
  const range = first ? ["content-range", `bytes ${first}-${last}/${entry.body.length}`] : [];
  const headers = [...entry.headers, ...range, "content-length", `${part.length}`, "cf-cache-status", "HIT"];
  return response.writeHead(first ? 206 : 200, headers).end(part);
}
