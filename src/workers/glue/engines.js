// The queue, and the Durable Object with its storage.

/**
 * @param {{ COPY_QUEUE: Queue<string> }} env
 * @param {string} messages
 * @param {number} delaySeconds
 */
export async function enqueue(env, messages, delaySeconds) {
  const batch = /** @type {string[]} */ (JSON.parse(messages)).map((body) => ({
    body,
    contentType: /** @type {const} */ ("text"),
  }));
  await env.COPY_QUEUE.sendBatch(batch, delaySeconds ? { delaySeconds } : {});
  return "";
}

/**
 * @param {{ MIGRATION: DurableObjectNamespace<import("../entry.js").Migration> }} env
 * @param {string} command
 */
export async function callMigration(env, command) {
  return env.MIGRATION.getByName("migration").command(command);
}

/** @param {DurableObjectStorage} storage */
export function loadState(storage) {
  return storage.kv.get("run");
}

/**
 * @param {DurableObjectStorage} storage
 * @param {string} state
 */
export function saveState(storage, state) {
  storage.kv.put("run", state);
}

/**
 * @param {DurableObjectStorage} storage
 * @param {number} milliseconds
 */
export function wakeIn(storage, milliseconds) {
  storage.setAlarm(Date.now() + milliseconds);
}
