import { after } from "node:test";
import { conformance } from "./support/conformance.js";
import { sharedWorker } from "./support/fixtures.js";
import { ScriptedBucket } from "./support/scripted-bucket.js";
import { startSeaweed } from "./support/seaweed.js";

const seaweed = await startSeaweed({ open: ["staging", "production"] });
const scripted = [await ScriptedBucket.start("staging"), await ScriptedBucket.start("production")];
after(() => Promise.all([seaweed, ...scripted].map((server) => server.stop())));

async function overUrls([main, fallback]) {
  return {
    main,
    fallback,
    worker: await sharedWorker({ MAIN_BUCKET_URL: main.url, READONLY_BUCKET_URL: fallback.url }),
  };
}

const kinds = {
  "anonymous SeaweedFS": await overUrls(["staging", "production"].map(seaweed.bucket)),
  "a bucket with AWS's habits": await overUrls(scripted),
};
for (const [kind, setting] of Object.entries(kinds)) conformance(kind, setting);
