// The Cache API, in a namespace of its own: no visitor's URL can name an entry there.
import { pack } from "./messages.js";

const open = () => caches.open("bucket-fallback");

/** @param {string} name */
const urlOf = (name) => `https://bucket-fallback.invalid/${name}`;

/**
 * Resolves to the status and the packed headers, or to nothing.
 * @param {import("./exchange.js").Exchange} exchange
 * @param {string} name
 * @param {string | undefined} range
 * @param {number} timeout
 */
export function cacheMatch(exchange, name, range, timeout) {
  return exchange.within(timeout, async () => {
    const found = await (await open()).match(range ? new Request(urlOf(name), { headers: { range } }) : urlOf(name));
    if (!found) return "";
    exchange.body = found.body;
    return `${found.status}${pack(found.headers)}`;
  });
}

/**
 * @param {import("./exchange.js").Exchange} exchange
 * @param {string} name
 * @param {string} headers
 */
export async function cachePut(exchange, name, headers) {
  const init = { headers: JSON.parse(headers) };
  const [cache, content] = [await open(), await exchange.content()];
  if (!(content instanceof ReadableStream)) {
    const stored = cache.put(urlOf(name), new Response(content, init));
    // A visitor may be waiting for an entry that has no body.
    return content ? stored : exchange.within(1000, () => stored.then(() => ""));
  }
  // Only the pipe tells whether the stream came to its end.
  const { readable, writable } = new FixedLengthStream(Number(init.headers["content-length"]));
  await Promise.all([content.pipeTo(writable), cache.put(urlOf(name), new Response(readable, init))]);
}
