// `npm start -- previews`: two forks of demo/readonly, in a local R2 bucket.

import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import path from "node:path";
import { AwsV4Signer } from "aws4fetch";
import { compatibilityDate, fail, root } from "./shell.js";

const key = { id: "demo", secret: "demo-secret", access: "write" };

/**
 * Writes the Worker's settings, and gives the file's path. It has no route, so `wrangler dev` keeps each request's host.
 * @param {string} folder
 */
export function configurePreviews(folder) {
  const settings = {
    name: "previews",
    main: path.join(root, "build", "index.js"),
    compatibility_date: compatibilityDate,
    r2_buckets: [{ binding: "PREVIEWS", bucket_name: "previews" }],
    vars: {
      MAIN_BUCKET_URL: "r2://PREVIEWS",
      MAIN_PREFIX: "forks/{tenant}",
      ROUTES: [{ host: "{tenant}.localhost", buckets: ["MAIN", "READONLY"] }],
      ACCESS: "public",
      S3_BUCKET_NAME: "media",
      CLIENT_KEYS: [key],
      ALLOW_RESET: true,
    },
  };
  const file = path.join(folder, "wrangler.json");
  writeFileSync(file, JSON.stringify(settings));
  return file;
}

/**
 * Writes to two forks as the applications of two pull requests would, and returns suggestions for the user.
 * @param {string} url
 * @param {string} token
 */
export async function changePreviews(url, token) {
  const { port } = new URL(url);
  const logo = readFileSync(path.join(root, "demo/readonly/images/logo.svg"), "utf8");
  for (const [fork, name, body, type] of [
    ["pr-1", "images/logo.svg", logo.replace("#2757d6", "#b8262b"), "image/svg+xml"],
    ["pr-1", "notes.txt", "Only pr-1 has this file.\n", "text/plain"],
    ["pr-1", "borrowed.txt"],
    ["pr-2", "hello.txt", "Hello from pr-2.\n", "text/plain"],
  ]) {
    const method = body ? "PUT" : "DELETE";
    const host = `${fork}.localhost:${port}`;
    const credentials = { accessKeyId: key.id, secretAccessKey: key.secret, service: "s3", region: "auto" };
    const signed = await new AwsV4Signer({ method, url: `http://${host}/media/${name}`, ...credentials }).sign();
    const headers = { ...Object.fromEntries(signed.headers), host, ...(type && { "content-type": type }) };
    const [response] = await once(request(`${url}/media/${name}`, { method, headers }).end(body), "response");
    if (response.resume().statusCode >= 300) fail(`the demo could not write ${name}`);
  }
  const cli = `ADMIN_TOKEN=${token} node cli/index.js`;
  return `
Two pull requests each have a fork of demo/readonly. Try these in another terminal:

  curl -i http://pr-2.localhost:${port}/hello.txt
  ${cli} forks ${url}
  ${cli} diff ${url} --host pr-1.localhost
  ${cli} reset ${url} --host pr-1.localhost --all`;
}
