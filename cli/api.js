// The client of a Worker's admin API.
import { findRunning } from "./dev/state.js";
import { findSecret, undeclaredSecretWarnings } from "./secrets.js";
import { UserError, print } from "./terminal.js";

/** How long the CLI waits for an answer before it gives up. */
export const TIMEOUT_SECONDS = 30;

const LOOPBACK = /^([\w.-]*localhost|127\.0\.0\.1|\[::1\])(:|\/|$)/;

/** @typedef {(page: string, request?: { method?: string, json?: object, body?: string | Buffer<ArrayBuffer>, seconds?: number }) => Promise<any>} Call */

/** The Worker has no admin API, or is of a release that lacks this part of it. */
export class NoSuchPage extends UserError {}

/**
 * Parses a URL, and adds the scheme if the user left it out.
 * @param {string | undefined} text
 */
export function parseAddress(text = "") {
  const scheme = LOOPBACK.test(text) ? "http" : "https";
  const address = text.includes("://") ? text : `${scheme}://${text}`;
  if (/^https?:/i.test(address) && URL.canParse(address)) return new URL(address);
  throw new UserError("give the Worker's address, such as https://media.example.com");
}

/**
 * Puts the address of the `dev` command that runs here in front, if the user has given no address.
 * @param {string[]} positionals
 * @param {number} [others] How many positionals the command takes beside the address.
 */
export function withDevAddress(positionals, others = 0) {
  const running = positionals.length === others && !/^https?:\/\//i.test(positionals[0] ?? "") ? findRunning() : [];
  const urls = running.map(({ url }) => url);
  if (urls.length > 1) throw new UserError(`several dev commands run here, so give an address: ${urls.join(" or ")}`);
  return [...urls, ...positionals];
}

/**
 * The `dev` command that runs here and has this address, if there is one.
 * @param {string | undefined} address
 */
export function devAt(address) {
  const { host, port, origin } = parseAddress(address);
  return findRunning().find(({ url }) => url === origin || (LOOPBACK.test(host) && new URL(url).port === port));
}

/**
 * @param {string[]} positionals
 * @param {string[]} [tokenNames] The secrets that can open the pages which the command needs. The first that is set is used.
 * @returns {Call}
 */
export function connect(positionals, tokenNames = ["ADMIN_TOKEN"]) {
  const { origin, host } = parseAddress(positionals.length === 1 ? positionals[0] : undefined);
  const dev = devAt(origin);
  const find = (/** @type {string} */ name) => findSecret(name, LOOPBACK.test(host) ? "local" : "remote");
  const tokenName = dev ? "ADMIN_TOKEN" : (tokenNames.find(find) ?? "ADMIN_TOKEN");
  const token = dev ? dev.adminToken : find(tokenName);
  if (!token || /[^ -~]/.test(token)) {
    throw new UserError(
      "set ADMIN_TOKEN to the Worker's admin token, or run this in the folder where init wrote its secrets",
    );
  }
  if (LOOPBACK.test(host) && !dev) {
    for (const warning of undeclaredSecretWarnings()) print(`warning: ${warning}`, process.stderr);
  }

  return async (page, { method, json, body, seconds = TIMEOUT_SECONDS } = {}) => {
    const headers = { authorization: `Bearer ${token}` };
    const signal = AbortSignal.timeout(Math.ceil(seconds * 1000));
    /** @type {(error: any) => never} */
    const giveUp = (error) => {
      if (signal.aborted) throw new UserError(`${origin} did not answer in ${TIMEOUT_SECONDS} s`);
      throw new UserError(`${origin} could not be reached: ${error.cause?.code ?? error.cause?.message}`);
    };
    const request = { method, headers, signal, body: body ?? JSON.stringify(json) };
    const response = await fetch(`${origin}/.fallback/${page}`, { ...request, redirect: "manual" }).catch(giveUp);
    const type = response.headers.get("content-type");
    const text = (await response.text().catch(giveUp)).trim();
    if (response.ok && type === "application/json") return JSON.parse(text);
    if (response.status === 401)
      throw new UserError(`${tokenName} is not the Worker's ${tokenName.toLowerCase().replace("_", " ")}`);
    if (response.status >= 400 && type?.startsWith("text/plain") && text !== "Not found.") throw new UserError(text);
    throw new NoSuchPage(
      `${origin} has no admin API (status ${response.status}). Check that the Worker has the secret ADMIN_TOKEN.`,
    );
  };
}

/**
 * Yields each page of a paginated answer, by following its `cursor`.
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
