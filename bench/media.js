// @ts-check
// A bucket of media that counts what it is asked for. A key describes its object: `/media/SIZE/CACHE-CONTROL/name`.
// Every other bucket is empty.

import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";

export const MiB = 2 ** 20;
const PIECE = 64 << 10;
const piece = randomBytes(PIECE);
const [etag, modified] = ['"9b2cf535f27731c974343645a3985328"', "Tue, 01 Sep 2026 10:00:00 GMT"];

/**
 * @param {number} size
 * @param {string} cacheControl
 * @param {string | number} name
 */
export const pathOf = (size, cacheControl, name) => `/${size}/${encodeURIComponent(cacheControl) || "-"}/${name}`;

/** Each answer takes `latency` milliseconds. */
export async function startMedia() {
  const media = { url: "", requests: 0, bytes: 0, isDown: false, latency: 30 };
  const server = createServer({ keepAliveTimeout: 600_000 }, async ({ url = "", headers }, response) => {
    const [, bucket, length, cacheControl] = url.split("/").map(decodeURIComponent);
    await sleep(media.latency);
    if (bucket !== "media") return response.writeHead(404).end("<Error><Code>NoSuchKey</Code></Error>");
    media.requests++;
    if (media.isDown) return response.writeHead(503).end();
    response.setHeader("etag", etag).setHeader("last-modified", modified).setHeader("accept-ranges", "bytes");
    if (cacheControl !== "-") response.setHeader("cache-control", cacheControl);
    if (headers.origin) response.setHeader("access-control-allow-origin", headers.origin).setHeader("vary", "Origin");
    if (headers["if-none-match"] === etag) return response.writeHead(304).end();

    const [size, range] = [Number(length), /^bytes=(\d*)-(\d*)$/.exec(headers.range ?? "")];
    const start = range ? (range[1] ? Number(range[1]) : size - Number(range[2])) : 0;
    const end = range?.[1] && range[2] ? Math.min(Number(range[2]) + 1, size) : size;
    if (range) response.setHeader("content-range", `bytes ${start}-${end - 1}/${size}`);
    response.writeHead(range ? 206 : 200, { "content-length": end - start });
    for (let at = start; at < end && !response.destroyed; at += PIECE) {
      const part = piece.subarray(0, Math.min(PIECE, end - at));
      media.bytes += part.length;
      await new Promise((resolve) => response.write(part, resolve));
    }
    return response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  media.url = `http://127.0.0.1:${/** @type {import("node:net").AddressInfo} */ (server.address()).port}`;
  return media;
}
