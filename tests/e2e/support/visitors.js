// The ways in which a visitor shows that it may read.
import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { AwsV4Signer } from "aws4fetch";
import { send } from "./client.js";

export const TEAM_PASSWORD = "hush team+password&";

export const postPassword = (url, fields, headers, query = "") =>
  send(url, `/.fallback/login${query}`, {
    method: "POST",
    headers: { "content-type": "application/x-www-form-urlencoded", ...headers },
    body: `${new URLSearchParams(fields)}`,
  });

/** Signs in, and returns the header that a browser would send from then on. */
export async function teamCookie(url, password = TEAM_PASSWORD, headers = {}) {
  const reply = await postPassword(url, { password }, headers);
  assert.equal(reply.status, 303, reply.text);
  return { cookie: reply.headers["set-cookie"][0].split(";")[0] };
}

/** Returns the path and query of a presigned GET. */
export async function presign(url, { id, secret }) {
  const signer = new AwsV4Signer({ url, accessKeyId: id, secretAccessKey: secret, service: "s3", signQuery: true });
  const { pathname, search } = (await signer.sign()).url;
  return pathname + search;
}

/** Returns the start of a folder's link, as RFC 7515 builds it. */
export function tokenPath({ id, secret }, claims, header) {
  const all = { aud: "127.0.0.1", exp: Math.floor(Date.now() / 1000) + 60, ...claims };
  const parts = [{ alg: "HS256", kid: id, ...header }, all];
  const signed = parts.map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".");
  return `/.fallback/token/${signed}.${createHmac("sha256", secret).update(signed).digest("base64url")}`;
}
