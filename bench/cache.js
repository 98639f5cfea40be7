// @ts-check
// What stands behind the Cache API in the benchmark: workerd's protocol for it, over a map that forgets nothing.
import { buffer } from "node:stream/consumers";

/** @type {Map<string | undefined, { headers: string[], body: Buffer }>} */
const entries = new Map();

/**
 * @param {import("node:http").IncomingMessage} request
 * @param {import("node:http").ServerResponse} response
 */
export async function serveCache(request, response) {
  if (request.method === "PUT") {
    // The body is a whole HTTP response.
    const message = await buffer(request);
    const end = message.indexOf("\r\n\r\n");
    const lines = message.subarray(0, end).toString().split("\r\n").slice(1);
    const headers = lines.flatMap((line) => line.split(/: (.*)/, 2));
    entries.set(request.url, { headers, body: message.subarray(end + 4) });
    return response.writeHead(204).end();
  }
  const entry = entries.get(request.url);
  if (!entry) return response.writeHead(504, { "cf-cache-status": "MISS", "content-length": 0 }).end();
  return response.writeHead(200, [...entry.headers, "cf-cache-status", "HIT"]).end(entry.body);
}
