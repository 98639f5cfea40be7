import { request } from "node:http";

/**
 * One HTTP exchange, with nothing helpful in between: the path goes as written and the body comes back undecoded.
 * Resolves once the headers are in.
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

/** Waits for something that happens after a response, such as a log line. */
export async function eventually(check, seconds = 10) {
  for (const deadline = Date.now() + seconds * 1000; ; await new Promise((resolve) => setTimeout(resolve, 20))) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}
