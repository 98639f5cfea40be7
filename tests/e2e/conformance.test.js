import assert from "node:assert/strict";
import { after, describe } from "node:test";
import { eventually, pathOf } from "./support/client.js";
import { conformance, objectConformance } from "./support/conformance.js";
import { sharedWorker } from "./support/fixtures.js";
import { ScriptedBucket } from "./support/scripted-bucket.js";
import { keys, signedBucket, startSeaweed } from "./support/seaweed.js";

const seaweed = await startSeaweed({
  open: ["staging", "production", "near", "far"],
  closed: ["vault", "archive", "upper", "lower"],
});
const scripted = [await ScriptedBucket.start("staging"), await ScriptedBucket.start("production")];
after(() => Promise.all([seaweed, ...scripted].map((server) => server.stop())));

async function overUrls([main, fallback], settings) {
  return {
    main,
    fallback,
    worker: await sharedWorker({ MAIN_BUCKET_URL: main.url, READONLY_BUCKET_URL: fallback.url, ...settings }),
  };
}

/** Each of `main` and `fallback` is a SeaweedFS bucket's name, or an R2 binding's in capitals. */
async function overPrivate(main, fallback) {
  const isR2 = (name) => name === name.toUpperCase();
  const variables = (role, name) =>
    isR2(name) ? { [`${role}_BUCKET_URL`]: `r2://${name}` } : signedBucket(role, seaweed.bucket(name).url, keys.reader);
  const worker = await sharedWorker(
    { ACCESS: "public", ...variables("MAIN", main), ...variables("READONLY", fallback) },
    { r2Buckets: [main, fallback].filter(isR2) },
  );
  const bucket = (name) => (isR2(name) ? worker.r2(name) : seaweed.bucket(name));
  return { worker, main: bucket(main), fallback: bucket(fallback) };
}

const kinds = {
  "anonymous SeaweedFS": await overUrls(["staging", "production"].map(seaweed.bucket)),
  "a bucket with AWS's habits": await overUrls(scripted),
  "with PARALLEL_LOOKUP": await overUrls(["near", "far"].map(seaweed.bucket), { PARALLEL_LOOKUP: true }),
  "private SeaweedFS, with a read-only key": await overPrivate("vault", "archive"),
  "R2 over private SeaweedFS": await overPrivate("MEDIA", "lower"),
  "private SeaweedFS over R2": await overPrivate("upper", "MEDIA"),
};
const cached = await sharedWorker({ MAIN_BUCKET_URL: scripted[0].url, MAIN_PREFIX: "cached", MAIN_EDGE_TTL: 600 });
describe("from the edge cache", () => {
  const bucket = {
    async put(key, ...object) {
      scripted[0].put(`cached/${key}`, ...object);
      await eventually(async () => assert.equal((await cached.get(pathOf(key))).headers["x-cache"], "HIT"));
      scripted[0].objects.delete(`cached/${key}`);
    },
  };
  objectConformance(cached, bucket, "main");
});
for (const [kind, setting] of Object.entries(kinds)) conformance(kind, setting);
