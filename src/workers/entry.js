// The module that the runtime loads. "#wasm" is what wasm-bindgen makes of the crate.
import { DurableObject, env as startingEnv } from "cloudflare:workers";
import { consume, coordinate, fetch, keepUsage, tick, warmUp } from "#wasm";

warmUp(startingEnv);

const worker = {
  /** @type {import("./index.js").Handler["fetch"]} */
  fetch(request, env, context) {
    const response = fetch(request, env, context);
    // The runtime stops a request whose visitor has left. Its task would then stay in wasm memory for good.
    context.waitUntil(response);
    return response;
  },

  // Not `#[event(queue)]`, which hides `attempts`. Only that tells that an earlier try may have copied a key.
  /** @type {import("./index.js").Handler["queue"]} */
  async queue({ messages }, env) {
    const bodies = messages.map(({ body }) => String(body));
    const handled = await consume(
      env,
      bodies,
      Uint32Array.from(messages, ({ attempts }) => attempts),
    );
    messages.forEach((message, index) =>
      handled[index] ? message.ack() : message.retry({ delaySeconds: Math.min(message.attempts ** 2, 300) }),
    );
  },
};

export default worker;

// Not `#[durable_object]`, whose object lives in wasm memory and is lost when a crashed instance is replaced.
class WithRows extends DurableObject {
  /** @param {ConstructorParameters<typeof DurableObject>} args */
  constructor(...args) {
    super(...args);
    this.ctx.storage.sql.exec(
      "CREATE TABLE IF NOT EXISTS rows (part TEXT, name TEXT, value TEXT, PRIMARY KEY (part, name)) WITHOUT ROWID",
    );
  }
}

export class Usage extends WithRows {
  /** @param {string} command */
  command(command) {
    return keepUsage(this.env, this.ctx, command);
  }

  async alarm() {
    await keepUsage(this.env, this.ctx, JSON.stringify("Alarm"));
  }
}

export class Migration extends WithRows {
  /** @param {string} command */
  command(command) {
    return coordinate(this.env, this.ctx, command);
  }

  alarm() {
    return tick(this.env, this.ctx);
  }
}

/**
 * Makes a Worker whose settings are written in code. See docs/own-worker.md.
 * @type {typeof import("./index.js").createHandler}
 */
export function createHandler(settings) {
  /** @type {WeakMap<object, any>} */
  const merged = new WeakMap();
  /** @param {any} env */
  function withSettings(env) {
    if (!merged.has(env)) {
      const given = Object.entries(typeof settings === "function" ? settings(env) : settings);
      // A setting that is undefined must not remove a variable, such as `ACCESS`.
      merged.set(env, { ...env, ...Object.fromEntries(given.filter(([, value]) => value !== undefined)) });
    }
    return merged.get(env);
  }
  /** @param {typeof DurableObject<any>} Class */
  const configured = (Class) =>
    class extends Class {
      /** @param {ConstructorParameters<typeof DurableObject<any>>} args */
      constructor(...[state, env]) {
        super(state, withSettings(env));
      }
    };
  return {
    fetch: (request, env, context) => worker.fetch(request, withSettings(env), context),
    queue: (batch, env) => worker.queue(batch, withSettings(env)),
    Migration: configured(Migration),
    Usage: configured(Usage),
  };
}
