import { after } from "node:test";
import * as sdk from "@aws-sdk/client-s3";
import { sharedWorker } from "./fixtures.js";
import { startFolder } from "./folder.js";
import { credentials, signedBucket, startSeaweed } from "./seaweed.js";

export const app = { id: "app", secret: "hush-app-secret", access: "write" };
export const viewer = { id: "viewer", secret: "hush-viewer-secret", access: "read" };
export const narrow = { id: "narrow", secret: "hush-narrow-secret", access: "write", prefix: "narrow/" };

export function clientOf(endpoint, { id, secret } = app, options) {
  const credentials = { accessKeyId: id, secretAccessKey: secret };
  return new sdk.S3Client({
    endpoint,
    region: "us-east-1",
    forcePathStyle: true,
    credentials,
    maxAttempts: 1,
    ...options,
  });
}

/** `commands(url).PutObject({ Key })` sends that command to the bucket `fork`. */
export const commands = (endpoint, key, options) =>
  new Proxy(
    {},
    {
      get: (_, name) => (input) =>
        clientOf(endpoint, key, options).send(new sdk[`${name}Command`]({ Bucket: "fork", ...input })),
    },
  );

/** Starts Workers that serve the bucket `fork` over one private fallback. Their mains are SeaweedFS, R2 and a folder. */
export async function forks(settings, options) {
  const seaweed = await startSeaweed({ closed: ["staging", "production"] });
  after(seaweed.stop);
  const [staging, production] = ["staging", "production"].map(seaweed.bucket);
  const variables = {
    ...signedBucket("READONLY", production.url, credentials.reader),
    ACCESS: "public",
    S3_BUCKET_NAME: "fork",
    CLIENT_KEYS: [app, viewer, narrow],
    ...settings,
  };
  const overS3 = await sharedWorker(
    { ...variables, ...signedBucket("MAIN", staging.url, credentials.writer) },
    options,
  );
  const overR2 = await sharedWorker(
    { ...variables, MAIN_BUCKET_URL: "r2://MEDIA" },
    { r2Buckets: ["MEDIA"], ...options },
  );
  const folder = await startFolder();
  after(folder.stop);
  const overFolder = await sharedWorker(
    { ...variables, ...signedBucket("MAIN", folder.url, credentials.writer) },
    options,
  );
  return {
    production,
    kinds: [
      ["SeaweedFS", overS3, staging],
      ["R2", overR2, overR2.r2("MEDIA")],
      ["folder", overFolder, folder],
    ],
  };
}
