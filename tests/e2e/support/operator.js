// What the tests of the four rules against data loss share. See "The rules" in docs/architecture.md.
import assert from "node:assert/strict";
import { eventually, pathOf } from "./client.js";
import { credentials, signedBucket } from "./credentials.js";
import { app } from "./endpoint.js";
import { ADMIN_TOKEN, migrate, report } from "./migration.js";
import { cli, execute } from "./project.js";

/** The variables of a fork of one scripted bucket in another. */
export const forkOf = (fallback, main) => ({
  ...signedBucket("MAIN", main.url, credentials.writer),
  ...signedBucket("READONLY", fallback.url, credentials.reader),
  ACCESS: "public",
  ADMIN_TOKEN,
  S3_BUCKET_NAME: "fork",
  CLIENT_KEYS: [app],
});

export const mirroredTo = ({ url }) => ({ ...signedBucket("OLD", url, credentials.writer), MIRROR_WRITES_TO: "OLD" });

/** The header of an object that was written this many seconds from now. */
export const dated = (seconds) => ({ "last-modified": new Date(Date.now() + seconds * 1000).toUTCString() });

/** Runs a command of the CLI against the Worker. */
export const command = (worker, name, ...args) => execute(cli(name, worker.url, ...args), { env: { ADMIN_TOKEN } });

/** Calls the admin API with a POST, and returns the response whatever its status. */
export const post = (worker, page, body) =>
  worker.send(`/.fallback/${page}`, {
    method: "POST",
    headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
    body: JSON.stringify(body),
  });

/** Runs a migration, and returns whether it is ready to cut over, followed by the lines of its report. */
export const outcome = async (worker, options) => [
  (await migrate(worker, options)).ready_to_cut_over,
  ...(await report(worker)),
];

/** Reads a key until main serves it. */
export const copiedOnRead = (worker, key) =>
  eventually(async () => assert.equal((await worker.get(pathOf(key))).headers["x-served-from"], "main"));

export const textIn = (bucket, key) => bucket.find(key)?.bytes.toString();
export const usersKeys = (bucket) => bucket.keys().filter((key) => !key.includes(".fallback/"));
