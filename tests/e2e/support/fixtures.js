import { after, beforeEach } from "node:test";
import { ScriptedBucket } from "./scripted-bucket.js";
import { failFile, startWorker } from "./worker.js";

/** Scripted buckets for a whole test file, emptied before each test. `urls` are their `X_BUCKET_URL` variables. */
export async function scriptedBuckets(...names) {
  const buckets = { urls: {} };
  for (const name of names) {
    const bucket = await ScriptedBucket.start(name);
    buckets[name] = bucket;
    buckets.urls[`${name.toUpperCase()}_BUCKET_URL`] = bucket.url;
    beforeEach(() => bucket.clear());
    after(() => bucket.stop());
  }
  return buckets;
}

/** Starts one Worker that all the tests of a file share. */
export async function sharedWorker(variables, options) {
  const worker = await startWorker(variables, options);
  after(() => worker.stop().catch(failFile));
  return worker;
}
