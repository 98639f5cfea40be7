import { once } from "node:events";
import { createServer, request } from "node:http";

/**
 * Runs a proxy in front of `target` until `scope` ends, and records its requests. If `intercept` returns true, it has
 * taken over the request, and the proxy does not forward it.
 * @param {any} scope
 * @param {string} target
 * @param {(request: any, response: any) => unknown} [intercept]
 */
export async function startRelay(scope, target, intercept = () => false) {
  const relay = { url: "", requests: [] };
  const server = createServer(async (incoming, outgoing) => {
    const { method, url, headers } = incoming;
    relay.requests.push(`${method} ${url}`);
    if (await intercept(incoming, outgoing)) return;
    const onward = request(target, { method, path: url, headers }, (answer) => {
      answer.on("error", () => outgoing.destroy()).pipe(outgoing.writeHead(answer.statusCode, answer.headers));
      outgoing.on("close", () => answer.complete || answer.destroy());
    });
    incoming.on("error", () => onward.destroy()).pipe(onward.on("error", () => outgoing.destroy()));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  scope.after(() => server.close().closeAllConnections());
  relay.url = `http://127.0.0.1:${server.address().port}`;
  return relay;
}
