// The Cache API, in a namespace of its own: no visitor's URL can name an entry there.
import { describeResponse, unpack } from "./messages.js";

const open = () => caches.open("bucket-fallback");

/** @param {string} name */
const urlOf = (name) => `https://bucket-fallback.invalid/${name}`;

/**
 * Gives the status and the packed headers, or nothing.
 * @param {import("./exchange.js").Exchange} exchange
 * @param {number} place
 * @param {number} timeout
 * @param {string} name
 * @param {string | undefined} range
 */
export function cacheMatch(exchange, place, timeout, name, range) {
  return exchange.within(place, timeout, async () => {
    const found = await (await open()).match(range ? new Request(urlOf(name), { headers: { range } }) : urlOf(name));
    if (!found) return "";
    exchange.body = found.body;
    return describeResponse(found);
  });
}

/**
 * @param {import("./exchange.js").Exchange} exchange
 * @param {string} name
 * @param {string} headers
 */
export async function cachePut(exchange, name, headers) {
  const init = { headers: unpack(headers, new Headers()) };
  const [cache, content] = [await open(), await exchange.content()];
  if (!(content instanceof ReadableStream)) {
    const stored = cache.put(urlOf(name), new Response(content, init));
    // A visitor may be waiting for an entry that has no body.
    return content
      ? stored
      : new Promise((resolve, reject) => {
          const timer = setTimeout(reject, 1000);
          stored.then(resolve, reject).finally(() => clearTimeout(timer));
        });
  }
  // Only the pipe tells whether the stream came to its end.
  const { readable, writable } = new FixedLengthStream(Number(init.headers.get("content-length")));
  await Promise.all([content.pipeTo(writable), cache.put(urlOf(name), new Response(readable, init))]);
}
