import { ask } from "../api.js";
import { forget, load, state, update } from "../state.js";

/** @import { Check } from "../types.js" */

export function loadOverview() {
  refreshOverview();
  loadCheck();
}

/** Asks again for what is cheap. `check` writes test objects, so it runs only at sign-in and on request. */
export function refreshOverview() {
  loadHealth();
  if (state.slots.about?.data?.has_usage) loadUsage();
}

export const loadHealth = () => load("health", (signal) => ask("health", { signal }));

export const loadUsage = () =>
  load("usage", (signal) => ask("usage", { query: { days: `${state.usageDays}` }, signal }));

/** @param {number} usageDays */
export function choosePeriod(usageDays) {
  update({ usageDays });
  forget("usage");
  loadUsage();
}

export function checkAgain() {
  forget("check");
  loadOverview();
}

export function loadCheck() {
  const key = state.typed.sample.trim();
  load("check", async (signal) => {
    const buckets = [];
    for (let cursor = ""; ;) {
      /** @type {Check} */
      const page = await ask("check", { query: { key, cursor }, signal });
      buckets.push(...page.buckets);
      if (!page.cursor) return { ...page, buckets };
      cursor = page.cursor;
    }
  });
}

/**
 * A URL or a path is looked up as a browser would send it. Any other text is a key.
 * @param {Record<string, string>} [query]
 */
export function lookUp(query = typedQuery()) {
  forget("explanation");
  load("explanation", (signal) => ask("explain", { query, signal }));
}

function typedQuery() {
  const { lookUp: text, lookUpHost } = state.typed;
  const host = lookUpHost.trim();
  const isUrl = /^\s*(https?:\/\/|\/)/i.test(text);
  return { [isUrl ? "url" : "key"]: text, host: host && hostOf(host) };
}

/**
 * Turns a host, a URL or a tenant's name into a host.
 * @param {string} text
 */
export function hostOf(text) {
  const address = text.includes("://") ? text : `https://${text}`;
  const host = URL.canParse(address) ? new URL(address).hostname : text;
  const isTenant = /^[\w-]+$/.test(text) && !["localhost", location.hostname].includes(text);
  if (!isTenant) return host;
  const tenant = text.toLowerCase();
  const known = state.slots.forks?.data?.find((fork) => fork.tenant === tenant);
  return known?.host ?? state.slots.about?.data?.tenant_hosts[0]?.replace("{tenant}", tenant) ?? host;
}
