// Calling a Worker's admin API.
import { findSecret, undeclaredSecretWarnings } from "./secrets.js";
import { Complaint, print } from "./terminal.js";

/** Seconds after which a Worker counts as silent. */
export const PATIENCE = 30;

const LOOPBACK = /^([\w.-]*localhost|127\.0\.0\.1|\[::1\])(:|\/|$)/;

/** @typedef {(page: string, request?: { method?: string, json?: object, body?: string | Buffer<ArrayBuffer>, seconds?: number }) => Promise<any>} Call */

/**
 * A URL as people type it: without a scheme, too.
 * @param {string | undefined} text
 */
export function parseAddress(text = "") {
  const scheme = LOOPBACK.test(text) ? "http" : "https";
  const address = text.includes("://") ? text : `${scheme}://${text}`;
  if (/^https?:/i.test(address) && URL.canParse(address)) return new URL(address);
  throw new Complaint("give the Worker's address, such as https://media.example.com");
}

/**
 * @param {string[]} positionals
 * @returns {Call}
 */
export function connect(positionals) {
  const { origin, host } = parseAddress(positionals.length === 1 ? positionals[0] : undefined);
  const token = findSecret("ADMIN_TOKEN", LOOPBACK.test(host) ? "local" : "remote");
  if (!token || /[^ -~]/.test(token)) {
    throw new Complaint(
      "set ADMIN_TOKEN to the Worker's admin token, or run this in the folder where init wrote its secrets",
    );
  }
  if (LOOPBACK.test(host)) {
    for (const warning of undeclaredSecretWarnings()) print(`warning: ${warning}`, process.stderr);
  }

  return async (page, { method, json, body, seconds = PATIENCE } = {}) => {
    const [headers, signal] = [{ authorization: `Bearer ${token}` }, AbortSignal.timeout(Math.ceil(seconds * 1000))];
    /** @type {(error: any) => never} */
    const giveUp = (error) => {
      if (signal.aborted) throw new Complaint(`${origin} did not answer in ${PATIENCE} s`);
      throw new Complaint(`${origin} could not be reached: ${error.cause?.code ?? error.cause?.message}`);
    };
    const request = { method, headers, signal, body: body ?? JSON.stringify(json) };
    const response = await fetch(`${origin}/.fallback/${page}`, { ...request, redirect: "manual" }).catch(giveUp);
    const [type, text] = [response.headers.get("content-type"), (await response.text().catch(giveUp)).trim()];
    if (response.ok && type === "application/json") return JSON.parse(text);
    if (response.status === 401) throw new Complaint("ADMIN_TOKEN is not the Worker's admin token");
    if (response.status >= 400 && type?.startsWith("text/plain") && text !== "Not found.") throw new Complaint(text);
    throw new Complaint(
      `${origin} has no admin API (status ${response.status}). Has the Worker the secret ADMIN_TOKEN?`,
    );
  };
}

/**
 * Each page of an answer that has a `cursor`.
 * @param {Call} call
 * @param {string} page
 * @param {Record<string, string>} [query]
 */
export async function* pages(call, page, query = {}) {
  for (let cursor = ""; cursor !== null;) {
    const answer = await call(`${page}?${new URLSearchParams({ ...query, cursor })}`);
    yield answer;
    cursor = answer.cursor;
  }
}
