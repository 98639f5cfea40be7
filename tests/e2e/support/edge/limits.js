// The limits of Cloudflare's plans, none of which local workerd enforces. This file runs inside workerd.
// https://developers.cloudflare.com/workers/platform/limits/#subrequests
// https://developers.cloudflare.com/durable-objects/platform/pricing/#sqlite-storage-backend
import { AsyncLocalStorage } from "node:async_hooks";

const PLANS = {
  free: { external: 50, cache: 50, binding: 1000, rows: 100_000 },
  paid: { external: 10_000, cache: 1000, binding: 10_000, rows: Infinity },
};

/** `worker.js` fails any test whose log contains this marker. The Worker could catch an error that is only thrown. */
export const BREACH = "[edge]";

export class Limits {
  #invocation = new AsyncLocalStorage();
  #allowed;
  #writtenAt = new Map();
  /** The rows that Durable Objects have written since the isolate started. */
  rowsWritten = 0;

  /** `rowsLeft` is what remains of the day's allowance. */
  constructor({ plan = "free", rowsLeft }) {
    this.#allowed = { ...PLANS[plan], rows: rowsLeft ?? PLANS[plan].rows };
  }

  /** Runs the handler of one event. What it leaves to `waitUntil` counts towards the same limits. */
  invoke(handler) {
    return this.#invocation.run({ external: 0, cache: 0, binding: 0 }, handler);
  }

  /** A call to the cache counts both as "cache" and as "external". */
  countSubrequest(...kinds) {
    const used = this.#invocation.getStore();
    for (const kind of kinds) {
      if (++used[kind] <= this.#allowed[kind]) continue;
      console.error(`${BREACH} subrequest ${used[kind]} of the kind "${kind}" is over the plan's limit`);
      throw new Error("Too many subrequests.");
    }
  }

  /** Throws if the day's rows are used up. The caller does this before a write, and adds to `rowsWritten` afterwards. */
  requireRows() {
    if (this.rowsWritten < this.#allowed.rows) return;
    throw new Error("Exceeded allowed rows written in Durable Objects free tier.");
  }

  /** R2 allows one write a second for each key: https://developers.cloudflare.com/r2/platform/limits/ */
  enforceWriteRate(name) {
    if (Date.now() - (this.#writtenAt.get(name) ?? 0) >= 1000) return;
    throw new Error("put: Reduce your concurrent request rate for the same object. (10058)");
  }

  noteWrite(name) {
    this.#writtenAt.set(name, Date.now());
  }
}
