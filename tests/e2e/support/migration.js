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

export const usageBinding = { USAGE: { className: "Usage", useSQLite: true } };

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

/** Calls the admin API and returns its JSON. The request is a POST if it has a `body`. */
export async function admin(worker, page, body) {
  const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
  const reply = await worker.send(`/.fallback/${page}`, {
    method: body ? "POST" : "GET",
    headers,
    body: JSON.stringify(body),
  });
  assert.equal(reply.status, 200, reply.text);
  return JSON.parse(reply.text);
}

/** Returns the last migration's report, as lines of the form "kind key". */
export async function report(worker) {
  const lines = [];
  for (let cursor = ""; cursor !== null;) {
    const page = await admin(worker, `migration/report?cursor=${cursor}`);
    lines.push(...page.keys.map(({ kind, key }) => `${kind} ${key}`));
    cursor = page.cursor;
  }
  return lines;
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
