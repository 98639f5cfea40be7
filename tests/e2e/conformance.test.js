import assert from "node:assert/strict";
import { after, describe } from "node:test";
import { eventually, pathOf } from "./support/client.js";
import { conformance, objectConformance, withLookUps } from "./support/conformance.js";
import { sharedWorker } from "./support/fixtures.js";
import { startFolder } from "./support/folder.js";
import { startGarage } from "./support/garage.js";
import { ADMIN_TOKEN } from "./support/migration.js";
import { startMinio } from "./support/minio.js";
import { ScriptedBucket } from "./support/scripted-bucket.js";
import { signedBucket, startSeaweed } from "./support/seaweed.js";

const seaweed = await startSeaweed({
  open: ["staging", "production", "near", "far"],
  closed: ["vault", "archive", "upper", "lower"],
});
const minio = await startMinio({ open: ["staging", "production"], closed: ["vault", "archive"] });
const garage = await startGarage({ closed: ["vault", "archive"] });
const scripted = [await ScriptedBucket.start("staging"), await ScriptedBucket.start("production")];
const folders = [await startFolder(), await startFolder()];
after(() => Promise.all([seaweed, minio, garage, ...scripted, ...folders].map((server) => server.stop())));

async function overUrls([main, fallback], settings) {
  return {
    main,
    fallback,
    worker: await sharedWorker({
      MAIN_BUCKET_URL: main.url,
      READONLY_BUCKET_URL: fallback.url,
      ADMIN_TOKEN,
      ...settings,
    }),
  };
}

/** Each of `main` and `fallback` is the name of a bucket on `server`, or an R2 binding's in capitals. */
async function overPrivate(main, fallback, server = seaweed) {
  const isR2 = (name) => name === name.toUpperCase();
  const variables = (role, name) =>
    isR2(name)
      ? { [`${role}_BUCKET_URL`]: `r2://${name}` }
      : signedBucket(role, server.bucket(name).url, server.credentials.reader);
  const worker = await sharedWorker(
    { ACCESS: "public", ADMIN_TOKEN, ...variables("MAIN", main), ...variables("READONLY", fallback) },
    { r2Buckets: [main, fallback].filter(isR2) },
  );
  const bucket = (name) => (isR2(name) ? worker.r2(name) : server.bucket(name));
  return { worker, main: bucket(main), fallback: bucket(fallback) };
}

const kinds = {
  "anonymous SeaweedFS": await overUrls(["staging", "production"].map(seaweed.bucket)),
  "a bucket with AWS's quirks": await overUrls(scripted),
  "two folders": await overUrls(folders),
  "with PARALLEL_LOOKUP": await overUrls(["near", "far"].map(seaweed.bucket), { PARALLEL_LOOKUP: true }),
  "private SeaweedFS, with a read-only key": await overPrivate("vault", "archive"),
  "R2 over private SeaweedFS": await overPrivate("MEDIA", "lower"),
  "private SeaweedFS over R2": await overPrivate("upper", "MEDIA"),
  "anonymous MinIO": await overUrls(["staging", "production"].map(minio.bucket)),
  "private MinIO": await overPrivate("vault", "archive", minio),
  "private Garage": await overPrivate("vault", "archive", garage),
};
const cached = await sharedWorker({
  MAIN_BUCKET_URL: scripted[0].url,
  MAIN_PREFIX: "cached",
  MAIN_EDGE_TTL: 600,
  ADMIN_TOKEN,
});
describe("from the edge cache", () => {
  const bucket = {
    async put(key, ...object) {
      scripted[0].put(`cached/${key}`, ...object);
      await eventually(async () => assert.equal((await cached.get(pathOf(key))).headers["x-cache"], "HIT"));
      scripted[0].objects.delete(`cached/${key}`);
    },
  };
  objectConformance(withLookUps(cached), bucket, "main");
});
for (const [kind, setting] of Object.entries(kinds))
  conformance(kind, { ...setting, worker: withLookUps(setting.worker) });
