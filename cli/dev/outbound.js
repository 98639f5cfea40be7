// The server that takes every request which the Worker sends: to main's folder, to a source, or to the queue.
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { S3Error, Unstorable } from "./folder/errors.js";
import { sendError, serveFolder } from "./folder/server.js";

/** Other programs on this machine can reach the inner ports, so each request between the two processes carries a secret. */
export const SECRET_HEADER = "x-bucket-fallback-secret";
const QUEUE_URL = "http://queue.invalid/";

/**
 * @typedef {object} Targets
 * @property {string} secret
 * @property {{ url: string, store: import("./folder/store.js").FolderStore }[]} mains
 * @property {import("./sources.js").Source[]} sources
 * @property {import("./relay.js").Relay} relay
 * @property {(messages: { body: string, delaySeconds?: number }[]) => void} enqueue
 * @property {(text: string) => void} warn
 */

/** @param {Targets} targets */
export async function startOutbound(targets) {
  // workerd sends the whole URL in the request line, and no `Host` header.
  const server = createServer(
    { requireHostHeader: false, requestTimeout: 0, keepAliveTimeout: 0 },
    (request, response) =>
      route(targets, request, response).catch((error) => {
        const isUnexpected = !(error instanceof S3Error || response.headersSent || request.errored);
        if (error instanceof Unstorable || isUnexpected) targets.warn(error.message);
        sendError(error, request, response);
      }),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { server, port: /** @type {import("node:net").AddressInfo} */ (server.address()).port };
}

/**
 * @param {Targets} targets
 * @param {import("node:http").IncomingMessage} request
 * @param {import("node:http").ServerResponse} response
 */
async function route({ secret, mains, sources, relay, enqueue }, request, response) {
  if (request.headers[SECRET_HEADER] !== secret) throw new S3Error(403, "AccessDenied");
  const url = request.url ?? "";
  if (url === QUEUE_URL) {
    enqueue(JSON.parse(await text(request)));
    return void response.end();
  }
  const isUnder = (/** @type {string} */ root) => url.startsWith(root) && /^[/?]|^$/.test(url.slice(root.length));
  const source = sources.find(({ label, url: root }) => isUnder(root) || isUnder(label));
  const main = mains.find(({ url: root }) => isUnder(root));
  if (!main && request.method !== "GET" && request.method !== "HEAD") throw new S3Error(405, "MethodNotAllowed");
  const folder = main ?? source;
  const store = folder?.store;
  if (!store) return relay.serve(source, request, response);
  // Main is made again if somebody removes it. A source that is gone must not pass for an empty one.
  if (!(await store.paths.exists()) && !main) throw new Error(`the folder ${source?.label} is gone`);
  return serveFolder(store, url.slice(folder.url.length + 1), request, response);
}
