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
 * @typedef {import("./remote.js").Answer} Answer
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
    const isObject = !/[?&](list-type|tagging|prefix|comp)\b|bucket-fallback-check-|\.fallback\//.test(url);
    const kept = isObject ? await this.#cache.open(url) : undefined;
    const standIn = this.strictCalls === 0 ? kept : undefined;
    const isDown = Date.now() < (this.#downUntil.get(label) ?? 0);
    if (standIn && (isDown || isFresh(standIn.entry))) return replay(request, response, standIn);

    const read = readFor(request, source, kept?.entry);
    const answer = await (source?.send ?? send)(read).catch((error) => void this.#warn(describeOutage(label, error)));
    this.#downUntil.set(label, answer ? 0 : Date.now() + OUTAGE_MS);
    const hasFailed = !answer || answer.status >= 500 || answer.status === 429;
    if (hasFailed && standIn) {
      answer?.body.resume();
      return replay(request, response, standIn);
    } else if (answer?.status === 304 && kept) {
      answer.body.resume();
      if (lifetimeOf(kept.entry) > 0)
        await this.#cache.update(url, { ...kept.entry, validatedAt: Date.now() }).catch(() => {});
      return replay(request, response, kept);
    }
    await kept?.handle.close();
    // The Worker then says that the source could not be reached.
    if (!answer) return void response.destroy();
    if (kept && outdates(answer, kept.entry)) await this.#cache.remove(url);
    this.#explainRedirect(source, url, answer);

    response.writeHead(answer.status, without(answer.headers, /^(connection|keep-alive|transfer-encoding)$/));
    const isStored = isObject && request.method === "GET" && isWorthKeeping(answer, source);
    const head = { status: answer.status === 206 ? 200 : answer.status, headers: without(answer.headers, NOT_STORED) };
    const storing = isStored ? await this.#cache.storing(url, head).catch(() => undefined) : undefined;
    await (storing ? pipeline(answer.body, storing, response) : pipeline(answer.body, response));
  }

  /**
   * @param {Source | undefined} source
   * @param {string} url
   * @param {Answer} answer
   */
  #explainRedirect(source, url, { headers: { location } }) {
    if (!source || source.followsRedirects || !location || !URL.canParse(location, url)) return;
    const { host } = new URL(location, url);
    this.#warn(
      `${source.label} redirects to ${host}; to follow that, add --var ${source.name}_FOLLOW_REDIRECTS=${host}`,
    );
  }
}

/**
 * @param {Request} request
 * @param {Response} response
 * @param {{ entry: Entry, handle: import("node:fs/promises").FileHandle }} kept
 */
async function replay(request, response, { entry: { status, headers }, handle }) {
  if (status === 200) return sendFile(request, response, handle, headers);
  response.writeHead(status, headers).end(await handle.readFile().finally(() => handle.close()));
}

/**
 * A redirect or a miss is kept only so that an outage does not hide the file on disk that it leads to.
 * @param {Answer} answer
 * @param {Source | undefined} source
 */
function isWorthKeeping(answer, source) {
  if (isWhole(answer)) return !/no-store/i.test(answer.headers["cache-control"] ?? "");
  return Boolean(answer.status === 404 ? source && !source.isLast : answer.status < 400 && answer.headers.location);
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
  const { etag, "last-modified": date } = kept?.status === 200 ? kept.headers : {};
  const method = request.method === "HEAD" ? "HEAD" : "GET";
  // A HEAD costs no bytes anyway, and only its full answer shows a change to the headers.
  if (method === "GET" && etag) headers["if-none-match"] = etag;
  else if (method === "GET" && date) headers["if-modified-since"] = date;
  return { method, url: request.url ?? "", headers };
}

/** @param {Entry} entry */
const isFresh = (entry) => Date.now() - entry.validatedAt < lifetimeOf(entry);

/**
 * In milliseconds.
 * @param {Entry} entry
 */
function lifetimeOf({ status, headers }) {
  if (status !== 200) return 0;
  const cacheControl = headers["cache-control"] ?? "";
  const seconds = /no-cache/i.test(cacheControl) ? 0 : Number(/\bmax-age=(\d+)/i.exec(cacheControl)?.[1] ?? 0);
  return Math.min(seconds * 1000, LONGEST_LIFETIME_MS);
}

/**
 * A refusal, such as a 400 or a 416, says nothing about the file.
 * @param {Answer} answer
 * @param {Entry} entry
 */
function outdates({ status, headers }, entry) {
  if (status >= 400) return [403, 404, 410].includes(status) && status !== entry.status;
  return ["etag", "last-modified", "content-type", "location"].some((name) => headers[name] !== entry.headers[name]);
}

/**
 * A player asks for a video as `bytes=0-`, which is all of it.
 * @param {Answer} answer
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
