// The port that applications and browsers use. The command holds production's credentials, so a web page from elsewhere
// must get nothing here, neither by its own origin nor by pointing its DNS name at this machine.
import { once } from "node:events";
import { createServer } from "node:http";
import { isIP } from "node:net";
import { pipeline } from "node:stream";
import { UserError } from "../terminal.js";

/**
 * @typedef {import("node:http").IncomingMessage} Request
 * @typedef {import("node:http").ServerResponse} Response
 * @typedef {Pick<import("./options.js").Options, "port" | "listen" | "variables">} Options
 * @typedef {{ runtime: import("./runtime.js").Runtime, relay: import("./relay.js").Relay, log: import("./log.js").Log }} Behind
 */

const LOCAL = /^(([\w-]+\.)*localhost|127(\.\d+){3}|\[::1\])$/;
const ALLOW_ORIGIN = "access-control-allow-origin";

/** @param {string} address */
const hostnameOf = (address) => (URL.canParse(address) ? new URL(address).hostname : "");

/**
 * A container's name has no dot, or ends in `.internal`. Nobody outside can register such a name.
 * @param {string} host
 * @param {Options} options
 */
function isOwnHost(host, { listen }) {
  const name = /[@/\\]/.test(host) ? "" : hostnameOf(`http://${host}`);
  const isOnNetwork = isIP(name.replace(/^\[|\]$/g, "")) !== 0 || /^[\w-]+$|\.internal$/.test(name);
  return LOCAL.test(name) || (listen !== undefined && isOnNetwork);
}

/**
 * It listens at once, so that a busy port is the first thing to be reported. Requests wait for `behind`.
 * @param {Options} options
 * @param {Promise<Behind>} behind
 */
export async function startGate(options, behind) {
  const server = createServer({ requestTimeout: 0 }, async (request, response) =>
    pass(request, response, options, await behind),
  );
  await once(server.listen(options.port, options.listen ?? "127.0.0.1"), "listening").catch((error) => {
    const reason = error.code === "EADDRINUSE" ? "is in use" : `cannot be opened (${error.code})`;
    throw new UserError(`port ${options.port} ${reason}; choose another with --port`);
  });
  const { address, port } = /** @type {import("node:net").AddressInfo} */ (server.address());
  const host =
    address === "0.0.0.0" || address === "::" ? "127.0.0.1" : address.includes(":") ? `[${address}]` : address;
  return { server, url: `http://${host}:${port}` };
}

/**
 * Returns why the request is refused, if it is.
 * @param {Request} request
 * @param {Options} options
 */
function refusalOf({ url = "", headers: { host = "", origin } }, options) {
  if (!isOwnHost(host, options) || !url.startsWith("/")) return "That is not a local host name.";
  const isAllowed = origin === undefined || LOCAL.test(hostnameOf(origin)) || origin === `http://${host}`;
  // With that variable, the Worker decides which pages may read its answers.
  if (!isAllowed && !("CORS_ORIGINS" in options.variables))
    return "Only local origins are allowed. --var CORS_ORIGINS=… names others.";
}

/**
 * @param {Request} request
 * @param {Response} response
 * @param {Options} options
 * @param {Behind} behind
 */
function pass(request, response, options, { runtime, relay, log }) {
  const { method, url: path, headers } = request;
  const refusal = refusalOf(request, options);
  if (refusal) {
    log.refusal(request, refusal);
    return void response.writeHead(403, { "content-type": "text/plain" }).end(`${refusal}\n`);
  }
  const isAdmin = /^\/\.fallback\/(?!token\/)/.test(path ?? "");
  if (isAdmin) relay.strictCalls++;
  const onward = runtime.request({ method, path, headers });
  if (isAdmin) onward.once("close", () => relay.strictCalls--);
  onward.on("response", (answer) => {
    if (!isAdmin) log.request(request, answer);
    const passed = { ...answer.headers };
    delete passed.connection;
    if (!("CORS_ORIGINS" in options.variables) && passed[ALLOW_ORIGIN]) {
      delete passed[ALLOW_ORIGIN];
      if (headers.origin) passed[ALLOW_ORIGIN] = headers.origin;
      passed.vary = /origin/i.test(passed.vary ?? "") ? passed.vary : [passed.vary ?? [], "Origin"].flat().join(", ");
    }
    pipeline(answer, response.writeHead(answer.statusCode ?? 502, passed), () => {});
  });
  onward.on("error", () => {
    // The Worker may refuse an upload and hang up before it has all been sent. Its answer is then on its way already.
    request.unpipe(onward).resume();
    if (!response.headersSent) response.writeHead(502).end();
  });
  // An admin call runs to its end even if its client leaves, and must stay strict until then.
  request.on("error", () => onward.destroy()).pipe(onward);
  if (!isAdmin) response.on("close", () => response.writableFinished || onward.destroy());
}
