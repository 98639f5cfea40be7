import assert from "node:assert/strict";
import { eventually } from "./client.js";

export const ADMIN_TOKEN = "hush-admin-token";

/** Miniflare's options for what the `migration` environment binds. */
export const engines = {
  r2Buckets: ["MEDIA"],
  queueProducers: { COPY_QUEUE: { queueName: "copies" } },
  queueConsumers: { copies: { maxBatchSize: 1, maxRetries: 20 } },
  durableObjects: { MIGRATION: { className: "Migration", useSQLite: true } },
};

export async function control(worker, method = "GET", options) {
  const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
  const { status, text } = await worker.send("/.fallback/migration", {
    method,
    headers,
    body: JSON.stringify(options),
  });
  assert.equal(status, 200, text);
  return JSON.parse(text);
}

/** Starts or resumes a migration, and gives its status once it has ended. */
export async function migrate(worker, options, seconds = 120) {
  await control(worker, "POST", options);
  return eventually(async () => {
    const status = await control(worker);
    assert.notEqual(status.state, "running", JSON.stringify(status));
    return status;
  }, seconds);
}
