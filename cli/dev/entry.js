// This file runs inside workerd. It lets only the command's own requests reach the Worker, and stands in for the queue.
// @ts-expect-error `runtime.js` gives the build this name.
import worker, { Usage } from "./worker.js";

export { Usage };

/** The Worker takes a plain object for a variable, and an instance of a class for a binding. */
class Queue {
  /**
   * @param {Iterable<{ body: string }>} messages
   * @param {{ delaySeconds?: number }} [options]
   */
  async sendBatch(messages, { delaySeconds } = {}) {
    const body = JSON.stringify([...messages].map((message) => ({ delaySeconds, ...message })));
    await fetch("http://queue.invalid/", { method: "POST", body });
  }
}

/**
 * The Worker keeps what it has learnt for as long as it is given the same object.
 * @type {object | undefined}
 */
let variables;

export default {
  /**
   * @param {Request} request
   * @param {{ secret: string, variables: object, USAGE: object }} env
   * @param {unknown} context
   */
  async fetch(request, env, context) {
    const [secret, purpose] = request.headers.get("x-bucket-fallback-secret")?.split(" ") ?? [];
    if (secret !== env.secret) return new Response(null, { status: 403 });
    variables ??= { ...env.variables, COPY_QUEUE: new Queue(), USAGE: env.USAGE };
    if (purpose !== "queue") return worker.fetch(request, variables, context);
    const message = { body: await request.text(), attempts: 1, ack() {}, retry() {} };
    await worker.queue({ messages: [message] }, variables);
    return new Response(null);
  },
};
