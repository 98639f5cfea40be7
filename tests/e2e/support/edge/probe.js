// Shows a test the wasm memory, and what the Worker gives to ANALYTICS and the cache. It also breaks the platform on
// demand. This file runs inside workerd.
import { instances, wrap } from "./index.js";

const cacheFaults = {
  fails: () => Promise.reject(new Error("down")),
  forgets: async () => {},
  hangs: () => scheduler.wait(5000),
};

/**
 * The variable TEST_CACHE names one of `cacheFaults`. The header test-cache-losses makes that many lookups miss.
 * `/.break/NAME` makes a function of the platform throw, such as `Cache.prototype.match` or `env.MEDIA.get`, and
 * `/.break/` repairs it. The header test-error gives the error's message.
 */
export function withProbe(worker) {
  const seen = { tags: [], calls: [], points: [] };
  const activity = { received: 0, pending: 0 };
  let fault;
  let losses = 0;
  let repair;

  for (const method of ["match", "put"]) {
    wrap(Cache.prototype, method, (call, request, response) => {
      seen.calls.push(`${method} ${new URL(request.url ?? request).host}`);
      if (method === "put") seen.tags.push(response.headers.get("cache-tag"));
      if (method === "match" && losses-- > 0) return cacheFaults.forgets();
      return (cacheFaults[fault] ?? call)();
    });
  }

  const reports = {
    "/.activity": () => activity,
    "/.tags": () => seen.tags,
    "/.calls": () => seen.calls.splice(0),
    "/.points": () => seen.points,
    "/.probe": () => ({ bytes: instances.at(-1).exports.memory.buffer.byteLength, instances: instances.length }),
  };

  return {
    ...worker,
    fetch(request, env, context) {
      const path = request.url.slice(request.url.indexOf("/", 8));
      if (path in reports) return Response.json(reports[path]());
      if (path.startsWith("/.break/")) {
        const message = request.headers.get("test-error") ?? "it is broken";
        repair?.();
        repair = path === "/.break/" ? undefined : makeThrow(path.slice(8).split("."), env, message);
        return new Response();
      }
      activity.received++;
      countPendingWork(context, activity);
      fault = env.TEST_CACHE;
      losses = Number(request.headers.get("test-cache-losses"));
      if (env.ANALYTICS && !repair) env.ANALYTICS.writeDataPoint = (point) => seen.points.push(point);
      const answer = worker.fetch(request, env, context);
      // Cloudflare ends a request when its visitor leaves. Local workerd ends one only with its response.
      return env.TEST_LEAVE ? scheduler.wait(5).then(() => new Response()) : answer;
    },
  };
}

/** Keeps `activity.pending` equal to the number of unsettled promises that the Worker has given to `waitUntil`. */
function countPendingWork(context, activity) {
  wrap(context, "waitUntil", (call, work) => {
    call();
    activity.pending++;
    const finish = () => activity.pending--;
    work.then(finish, finish);
  });
}

function makeThrow(path, env, message) {
  const name = path.pop();
  const owner = path.reduce((object, key) => (key === "env" ? env : object[key]), globalThis);
  const original = owner[name];
  if (typeof original !== "function") throw new TypeError(`${name} is not a function`);
  const throwing = function () {
    throw new Error(message);
  };
  const install = (value) => Object.defineProperty(owner, name, { value, configurable: true, writable: true });
  install(throwing);
  return () => install(original);
}
