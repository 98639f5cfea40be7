// @ts-check
// This Worker's platform calls for a plain hit, with its answers written in and no WebAssembly: the most it could reach.
import { Exchange } from "../../src/workers/glue/exchange.js";
import { describeRequest, respond } from "../../src/workers/glue/messages.js";

const asked = JSON.stringify({ "accept-encoding": "identity", "x-fallback-loop": "0123456789abcdef" });
const answered = JSON.stringify({
  "accept-ranges": "bytes",
  "content-length": "10240",
  "content-type": "image/jpeg",
  etag: '"9b2cf535f27731c974343645a3985328"',
  "last-modified": "Tue, 01 Sep 2026 10:00:00 GMT",
  "server-timing": 'main;desc="hit";dur=1',
  vary: "Origin",
  "x-cache": "BYPASS",
  "x-served-bucket": "main",
  "x-served-from": "main",
});

/**
 * @param {Request} request
 * @param {Record<string, string>} env
 */
async function serve(request, env) {
  const exchange = new Exchange();
  describeRequest(request);
  await exchange.send("GET", `${env.MAIN_BUCKET_URL}/small`, asked, 10_000, false);
  return respond(200, answered, exchange);
}

/** @type {ExportedHandler<Record<string, string>>} */
export default {
  fetch(request, env, context) {
    const response = serve(request, env);
    context.waitUntil(response);
    return response;
  },
};
