// The end-to-end files that only `npm run test:full` runs, and the tools that each needs from scripts/test-tools.js.
// Any other file needs nothing but the npm packages, and `npm test` runs it.

/** @type {Record<string, (keyof typeof import("../../scripts/test-tools.js").installers)[]>} */
export const needs = {
  "access.test.js": ["boto3"],
  "admin-page.test.js": ["chromium"],
  "admin.test.js": ["seaweed"],
  "browser.test.js": ["chromium"],
  "clients.test.js": ["seaweed", "s3 clients"],
  "conformance.test.js": ["seaweed", "minio and garage"],
  "dev.test.js": ["pgrep"],
  "dev-stories.test.js": ["django", "node 20", "minio and garage"],
  "features.test.js": ["seaweed"],
  "forks.test.js": ["seaweed", "boto3", "chromium"],
  "forms.test.js": ["seaweed", "boto3", "chromium"],
  "frameworks.test.js": ["minio and garage", "django", "rails"],
  "hls.test.js": ["ffmpeg"],
  "migration.test.js": ["seaweed", "pgrep"],
  "mirror.test.js": ["seaweed", "boto3", "pgrep"],
  "node20.test.js": ["node 20", "boto3"],
  // This one runs `npm install` twice, which takes a minute and needs the registry.
  "package.test.js": [],
  "providers.test.js": ["seaweed", "minio and garage", "azurite"],
  "recipes.test.js": ["minio and garage", "boto3"],
  "redbot.test.js": ["redbot"],
  "s3.test.js": ["seaweed"],
  "verdict.test.js": ["seaweed", "boto3"],
  "wrangler.test.js": ["seaweed"],
};
