// Calls to the admin API.
import { state } from "./state.js";

/**
 * @import { Pages } from "./types.js"
 * @typedef {{ query?: Record<string, string>, method?: string, body?: object, signal?: AbortSignal }} Options
 */

export class Refused extends Error {
  /**
   * @param {number} status
   * @param {string} text
   */
  constructor(status, text) {
    super(status === 401 ? "That is not the admin token." : text.trim() || `The Worker has answered ${status}.`);
    this.status = status;
  }
}

/**
 * @param {string} page
 * @param {Options} [options]
 */
export async function request(page, { query, method, body, signal } = {}) {
  // The Worker names a silent bucket only after it has tried it twice, so the page must wait for longer than that.
  const patience = AbortSignal.timeout(30_000 + 4 * (state.slots.about?.data?.timeout_ms ?? 0));
  const init = {
    method,
    headers: { authorization: `Bearer ${state.token}` },
    body: JSON.stringify(body),
    signal: AbortSignal.any(signal ? [signal, patience] : [patience]),
  };
  const response = await fetch(query ? `${page}?${new URLSearchParams(query)}` : page, init).catch(() => {
    throw new Error(patience.aborted ? "The Worker did not answer in time." : "The Worker could not be reached.");
  });
  // `health` answers 503 with a report of its own.
  const isReport =
    page === "health" && response.status === 503 && response.headers.get("content-type") === "application/json";
  if (response.ok || isReport) return response;
  throw new Refused(response.status, await response.text());
}

/**
 * @param {string} page
 * @param {Options} [options]
 */
export const ask = async (page, options) => (await request(page, options)).json();

/**
 * Follows a list's cursor to its end, or until it has at least `limit` items.
 * @template Item
 * @param {string} page
 * @param {(answer: any) => Item[]} itemsOf
 * @param {Options & { limit?: number, from?: Pages<Item>, onPage?: (soFar: Pages<Item>) => void }} options
 * @returns {Promise<Pages<Item>>}
 */
export async function askPages(page, itemsOf, { query, signal, limit = Infinity, from, onPage }) {
  let { items, cursor } = from ?? { items: [], cursor: "" };
  while (cursor !== null && items.length < limit) {
    const answer = await ask(page, { query: { ...query, cursor }, signal });
    items = [...items, ...itemsOf(answer)];
    cursor = answer.cursor;
    onPage?.({ items, cursor });
  }
  return { items, cursor };
}
