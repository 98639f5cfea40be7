// `purge` takes objects out of Cloudflare's cache in every location, by the tags that the Worker gives its entries.
// <https://developers.cloudflare.com/api/resources/cache/methods/purge/>
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { parseAddress, TIMEOUT_SECONDS } from "./api.js";
import { UserError, print } from "./terminal.js";

const TAGS_PER_REQUEST = 100;
const MAX_ATTEMPTS = 10;
/** The Free plan allows five purge requests a minute, which is one every 12 seconds. */
const DEFAULT_RETRY_SECONDS = 12;

/** @param {string[]} args */
export async function purge(args) {
  const text = /** @type {const} */ ({ type: "string" });
  const options = /** @type {const} */ ({ bucket: { ...text, multiple: true }, all: { type: "boolean" }, zone: text });
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  const urls = positionals.map((url) => parseAddress(url));
  const buckets = values.bucket ?? [];
  if (buckets.some((name) => !/^\w+$/.test(name)))
    throw new UserError("--bucket: give the name that the bucket has in the Worker's variables, such as READONLY");
  const bulkTags = values.all ? ["bucket-fallback"] : buckets.map((name) => `bucket:${name.toLowerCase()}`);
  if (bulkTags.length === 0 && (urls.length === 0 || urls.some(({ pathname }) => pathname === "/"))) {
    throw new UserError("give the URL of each file to purge, or --bucket NAME, or --all");
  }
  if (!process.env.CLOUDFLARE_API_TOKEN?.trim())
    throw new UserError("set CLOUDFLARE_API_TOKEN to a token that has the Cache Purge permission");

  const zone = values.zone ?? process.env.CLOUDFLARE_ZONE_ID;
  if (!zone && urls.length === 0)
    throw new UserError("give the Worker's address too, or the zone's id in --zone or CLOUDFLARE_ZONE_ID");
  for (const name of zone ? [zone] : new Set(urls.map(({ hostname }) => hostname))) {
    const id = name.includes(".") ? await zoneOf(name) : name;
    const tags = [
      ...new Set([...bulkTags, ...urls.filter(({ hostname }) => zone || hostname === name).flatMap(tagsOf)]),
    ];
    for (let start = 0; start < tags.length; start += TAGS_PER_REQUEST) {
      const batch = tags.slice(start, start + TAGS_PER_REQUEST);
      await call(`zones/${encodeURIComponent(id)}/purge_cache`, { tags: batch });
      for (const tag of batch) print(`purged ${tag}`);
    }
  }
  return 0;
}

/**
 * Returns the cache tag of each key that a URL can stand for. For example, a plus may mean a space.
 * @param {URL} url
 */
function tagsOf({ pathname }) {
  const path = pathname.slice(1);
  /** @param {string} character */
  const escape = (character) => `%${character.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`;
  /** @param {string} spelling */
  const encode = (spelling) =>
    spelling
      .replace(/%([0-9a-f]{2})/gi, (_, digits) => String.fromCharCode(parseInt(digits, 16)))
      .replace(/[^\w.~/-]/g, escape);
  const paths = path.endsWith("/") ? [path, `${path}index.html`] : [path];
  const spellings = path ? paths.flatMap((own) => [own, own.replaceAll("+", " ")]) : [];
  return spellings.map((spelling) => `key:${encode(spelling).slice(0, 1000)}`);
}

/** @param {string} host */
async function zoneOf(host) {
  for (let labels = host.split("."); labels.length > 1; labels = labels.slice(1)) {
    const [zone] = await call(`zones?name=${encodeURIComponent(labels.join("."))}`);
    if (zone) return /** @type {string} */ (zone.id);
  }
  throw new UserError(
    `the token sees no zone for ${host}. Give it the Zone Read permission, or give the zone's id in --zone`,
  );
}

/**
 * @param {string} path
 * @param {object} [json]
 * @returns {Promise<any>}
 */
async function call(path, json) {
  // Wrangler reads the same variable for the API's address.
  const base = (process.env.CLOUDFLARE_API_BASE_URL || "https://api.cloudflare.com/client/v4").replace(/\/+$/, "");
  const headers = {
    authorization: `Bearer ${process.env.CLOUDFLARE_API_TOKEN?.trim()}`,
    "content-type": "application/json",
  };
  for (let tries = 1; ; tries++) {
    const request = {
      method: json ? "POST" : "GET",
      headers,
      body: JSON.stringify(json),
      signal: AbortSignal.timeout(TIMEOUT_SECONDS * 1000),
    };
    const response = await fetch(`${base}/${path}`, { ...request, redirect: "manual" }).catch((error) => {
      throw new UserError(`Cloudflare's API could not be reached: ${error.cause?.code ?? error.name}`);
    });
    /** @type {any} */
    const answer = await response.json().catch(() => ({}));
    if (response.ok && answer.success) return answer.result;
    if (response.status !== 429 || tries === MAX_ATTEMPTS) {
      const reasons = answer.errors?.map((/** @type {{ message: string }} */ { message }) => message).join("; ");
      throw new UserError(`Cloudflare refused with status ${response.status}: ${reasons || "it gave no reason"}`);
    }
    const seconds = Math.min(parseInt(response.headers.get("retry-after") ?? "") || DEFAULT_RETRY_SECONDS, 300);
    print(`Cloudflare's rate limit has been reached. Waiting ${seconds} s.`, process.stderr);
    await sleep(seconds * 1000);
  }
}
