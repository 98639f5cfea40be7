// Carries the Worker's reads to a source, and answers them from disk when the file is fresh or the source is down.
import { pipeline } from "node:stream/promises";
import { send } from "./remote.js";
import { sendFile } from "./send-file.js";
import { describeOutage } from "./sources.js";

/**
 * @typedef {import("node:http").IncomingMessage} Request
 * @typedef {import("node:http").ServerResponse} Response
 * @typedef {import("./sources.js").Source} Source
 * @typedef {import("./disk-cache.js").Entry} Entry
 */

/** These belong to one connection, or to the Worker's signature with its made-up credential. */
const NOT_PASSED_ON =
  /^(host|connection|keep-alive|transfer-encoding|x-bucket-fallback-secret|x-amz-date|x-amz-content-sha256)$/;
const NOT_STORED = /^(connection|keep-alive|transfer-encoding|content-range|date|age|set-cookie)$/;
const CONDITIONS = /^if-/;

/** A change in production shows after this long, whatever lifetime its file has. */
const LONGEST_LIFETIME_MS = 60_000;
/** After a failure, the files on disk are served at once for this long, so that a page does not wait for each. */
const OUTAGE_MS = 5000;

export class Relay {
  #cache;
  #warn;
  /** @type {Map<string, number>} Until when each source counts as down. */
  #downUntil = new Map();
  /** While this is above zero, only a source's own answers count. A reset must not take the disk for the source. */
  strictCalls = 0;

  /**
   * @param {import("./disk-cache.js").DiskCache} cache
   * @param {(text: string) => void} warn
   */
  constructor(cache, warn) {
    this.#cache = cache;
    this.#warn = warn;
  }

  /**
   * @param {Source | undefined} source There is none for a redirect's target, or for a bucket that `--var` names.
   * @param {Request} request Its `url` is absolute.
   * @param {Response} response
   */
  async serve(source, request, response) {
    const url = request.url ?? "";
    const label = source?.label ?? new URL(url).origin;
    const isObject =
      !/[?&](list-type|tagging|prefix|comp)\b/.test(url) && !/bucket-fallback-check-|\.fallback\//.test(url);
    const kept = isObject ? await this.#cache.open(url) : undefined;
    const standIn = this.strictCalls === 0 ? kept : undefined;
    const isDown = Date.now() < (this.#downUntil.get(label) ?? 0);
    if (standIn && (isDown || isFresh(standIn.entry)))
      return sendFile(request, response, standIn.handle, standIn.entry.headers);

    const read = readFor(request, source, kept?.entry);
    const answer = await (source?.send ?? send)(read).catch((error) => void this.#warn(describeOutage(label, error)));
    const hasFailed = !answer || answer.status >= 500 || answer.status === 429;
    this.#downUntil.set(label, hasFailed ? Date.now() + OUTAGE_MS : 0);
    if ((hasFailed && standIn) || (answer?.status === 304 && kept)) {
      answer?.body.resume();
      const { entry, handle } = /** @type {NonNullable<typeof kept>} */ (kept);
      if (!hasFailed) await this.#cache.update(url, { ...entry, validatedAt: Date.now() }).catch(() => {});
      return sendFile(request, response, handle, entry.headers);
    }
    await kept?.handle.close();
    if (!answer) return void response.writeHead(503).end();
    if (kept && !hasFailed && !isSameVersion(kept.entry, answer)) await this.#cache.remove(url);

    response.writeHead(answer.status, without(answer.headers, /^(connection|keep-alive|transfer-encoding)$/));
    const isStored =
      isObject &&
      request.method === "GET" &&
      isWhole(answer) &&
      !/no-store/i.test(answer.headers["cache-control"] ?? "");
    const storing = isStored
      ? await this.#cache.storing(url, without(answer.headers, NOT_STORED)).catch(() => undefined)
      : undefined;
    await (storing ? pipeline(answer.body, storing, response) : pipeline(answer.body, response));
  }
}

/**
 * The visitor's own conditions are left out, because a 304 for the browser's copy would leave the disk without one.
 * @param {Request} request
 * @param {Source | undefined} source
 * @param {Entry | undefined} kept
 * @returns {import("./remote.js").Read}
 */
function readFor(request, source, kept) {
  const headers = /** @type {Record<string, string>} */ (without(without(request.headers, NOT_PASSED_ON), CONDITIONS));
  if (source?.isSigned) delete headers.authorization;
  const { etag, "last-modified": date } = kept?.headers ?? {};
  const method = request.method === "HEAD" ? "HEAD" : "GET";
  // A HEAD costs no bytes anyway, and only its full answer shows a change to the headers.
  if (method === "GET" && etag) headers["if-none-match"] = etag;
  else if (method === "GET" && date) headers["if-modified-since"] = date;
  return { method, url: request.url ?? "", headers };
}

/** @param {Entry} entry */
function isFresh({ headers, validatedAt }) {
  const cacheControl = headers["cache-control"] ?? "";
  const seconds = /no-cache/i.test(cacheControl) ? 0 : Number(/\bmax-age=(\d+)/i.exec(cacheControl)?.[1] ?? 0);
  return Date.now() - validatedAt < Math.min(seconds * 1000, LONGEST_LIFETIME_MS);
}

/**
 * @param {Entry} entry
 * @param {import("./remote.js").Answer} answer
 */
function isSameVersion(entry, { status, headers }) {
  return (
    status < 300 && ["etag", "last-modified", "content-type"].every((name) => headers[name] === entry.headers[name])
  );
}

/**
 * A player asks for a video as `bytes=0-`, which is all of it.
 * @param {import("./remote.js").Answer} answer
 */
function isWhole({ status, headers }) {
  const [, last, size] = /^bytes 0-(\d+)\/(\d+)$/.exec(headers["content-range"] ?? "") ?? [];
  return status === 200 || (status === 206 && Number(last) + 1 === Number(size));
}

/**
 * @param {import("node:http").IncomingHttpHeaders} headers
 * @param {RegExp} names
 */
const without = (headers, names) => Object.fromEntries(Object.entries(headers).filter(([name]) => !names.test(name)));
