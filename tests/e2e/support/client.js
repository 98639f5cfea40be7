import { request } from "node:http";

/**
 * Sends one HTTP request. Unlike `fetch`, this does not normalise the path or decompress the body.
 * The promise resolves when the response's headers have arrived.
 */
export function open(base, path, { method = "GET", headers = {}, body } = {}) {
  const { hostname, port } = new URL(base);
  return new Promise((resolve, reject) => {
    request({ hostname, port, path, method, headers, agent: false }, resolve).on("error", reject).end(body);
  });
}

/** Rejects if the body is cut short. */
export async function send(base, path, options) {
  const response = await open(base, path, options);
  const bytes = Buffer.concat(await response.toArray());
  return { status: response.statusCode, headers: response.headers, bytes, text: bytes.toString() };
}

export function pathOf(key) {
  return `/${key.split("/").map(encodeURIComponent).join("/")}`;
}

/** Repeats `check` until it stops throwing. Tests use it for what happens after a response, such as a log line. */
export async function eventually(check, seconds = 10) {
  for (const deadline = Date.now() + seconds * 1000; ; await new Promise((resolve) => setTimeout(resolve, 20))) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}
