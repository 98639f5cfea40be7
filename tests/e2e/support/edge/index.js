// An imitation of Cloudflare's network around the untouched build. This file runs inside workerd, and must be imported
// before the build, so that it sees the first wasm instance.
import { BREACH, Limits } from "./limits.js";

export const instances = [];
WebAssembly.Instance = new Proxy(WebAssembly.Instance, {
  construct(Instance, args) {
    if (instances.length > 0) console.error(`${BREACH} the wasm instance has crashed, and is being replaced`);
    instances.push(new Instance(...args));
    return instances.at(-1);
  },
});

/** Replaces a method by `wrapper(call, ...args)`, where `call()` is the original call. */
export function wrap(owner, name, wrapper) {
  const original = owner[name];
  owner[name] = function (...args) {
    return wrapper(() => original.apply(this, args), ...args);
  };
}

/** `product` is the build's module. See `Limits` for the settings. */
export function behindEdge(product, settings) {
  const limits = new Limits(settings);
  imitateNetwork(limits);
  const prepared = new WeakSet();
  function invoke(env, handler) {
    if (!prepared.has(env)) Object.entries(env).forEach(([name, binding]) => imitateBinding(name, binding, limits));
    prepared.add(env);
    return limits.invoke(handler);
  }

  const worker = {
    fetch(request, env, context) {
      if (request.url.endsWith("/.rows")) return Response.json(limits.rowsWritten);
      return invoke(env, () => product.default.fetch(request, env, context));
    },
    queue: (batch, env, context) => invoke(env, () => product.default.queue(batch, env, context)),
  };

  // An earlier build lacks `Usage`, and a user's Worker may export neither class.
  const metered = (Class = Object) =>
    class extends Class {
      constructor(state, env) {
        super(state, env);
        countRows(state.storage, limits);
      }

      command(command) {
        return invoke(this.env, () => super.command(command));
      }

      alarm() {
        return invoke(this.env, () => super.alarm());
      }
    };
  return { worker, Migration: metered(product.Migration), Usage: metered(product.Usage) };
}

function imitateNetwork(limits) {
  wrap(globalThis, "fetch", async (call, _url, init) => {
    limits.countSubrequest("external");
    // Cloudflare may rewrite these on the way, which would break a signature that covers them.
    if (/SignedHeaders=(\S*;)?(accept-encoding|range|if-)/.test(init?.headers?.authorization)) {
      console.error(`${BREACH} a header that Cloudflare rewrites is signed`);
    }
    const response = await call();
    // A subrequest's response does not say which server it comes from.
    const headers = new Headers(response.headers);
    headers.set("server", "cloudflare");
    return Object.defineProperty(response, "headers", { value: headers });
  });
  for (const method of ["match", "put", "delete"]) {
    wrap(Cache.prototype, method, async (call) => {
      limits.countSubrequest("external", "cache");
      return call();
    });
  }
}

function imitateBinding(name, binding, limits) {
  const counted = async (call) => {
    limits.countSubrequest("binding");
    return call();
  };
  const kind = binding?.constructor?.name;
  if (kind === "WorkerQueue") wrap(binding, "sendBatch", counted);
  if (kind !== "R2Bucket") return;
  for (const method of ["head", "get", "put", "delete", "list", "createMultipartUpload"])
    wrap(binding, method, counted);
  // R2's rate limit applies only to the Worker's own objects here, so that a test may overwrite its keys at any speed.
  wrap(binding, "put", async (call, key) => {
    if (key.includes(".fallback/")) limits.enforceWriteRate(`${name}/${key}`);
    const stored = await call();
    if (stored) limits.noteWrite(`${name}/${key}`);
    return stored;
  });
}

/** Deletes and `setAlarm` count as rows written. */
function countRows(storage, limits) {
  wrap(storage.sql, "exec", (call, statement) => {
    if (statement.startsWith("SELECT")) return call();
    limits.requireRows();
    const cursor = call();
    limits.rowsWritten += cursor.rowsWritten;
    return cursor;
  });
  const oneRow = (call) => {
    limits.requireRows();
    limits.rowsWritten += 1;
    return call();
  };
  wrap(storage.kv, "put", oneRow);
  wrap(storage, "setAlarm", oneRow);
}
