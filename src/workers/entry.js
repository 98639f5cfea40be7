// The module that the runtime loads. "#wasm" is what wasm-bindgen makes of the crate.
import { DurableObject } from "cloudflare:workers";
import { consume, coordinate, fetch, read, tick } from "#wasm";

/** @type {typeof fetch} */
function startRead(request, env, context) {
  /** @type {PromiseWithResolvers<Response>} */
  const outcome = Promise.withResolvers();
  read(request, env, context, outcome);
  return outcome.promise;
}

/** @type {ExportedHandler} */
export default {
  fetch(request, env, context) {
    const response = (request.method === "GET" ? startRead : fetch)(request, env, context);
    // A request that ends with its visitor's departure would leave its task in wasm memory for good.
    context.waitUntil(response);
    return response;
  },

  async queue({ messages }, env) {
    const deliveries = messages.map(({ body, attempts }) => ({ body: String(body), attempts }));
    const handled = JSON.parse(await consume(env, JSON.stringify(deliveries)));
    messages.forEach((message, index) =>
      handled[index] ? message.ack() : message.retry({ delaySeconds: Math.min(message.attempts ** 2, 300) }),
    );
  },
};

export class Migration extends DurableObject {
  /** @param {string} command */
  command(command) {
    return coordinate(this.env, this.ctx.storage, command);
  }

  alarm() {
    return tick(this.env, this.ctx.storage);
  }
}
