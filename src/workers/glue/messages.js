// Requests and responses. A message crosses to wasm and back as one string: a first line, and then a line for each
// header's name and one for its value.

/** @param {Headers} headers */
export function pack(headers) {
  let lines = "";
  headers.forEach((value, name) => {
    lines += `\n${name}\n${value}`;
  });
  return lines;
}

/**
 * The runtime takes headers faster this way than from an object or a list.
 * @param {string} message
 * @param {Headers} headers
 */
export function unpack(message, headers) {
  for (let start = message.indexOf("\n"); start >= 0;) {
    const middle = message.indexOf("\n", start + 1);
    const end = message.indexOf("\n", middle + 1);
    headers.set(message.slice(start + 1, middle), message.slice(middle + 1, end < 0 ? undefined : end));
    start = end;
  }
  return headers;
}

/** @type {{ head: string, init: RequestInit } | undefined} */
let latest;

/**
 * The options of a request to a bucket. The latest are kept, since unsigned reads mostly differ in their URL alone.
 * @param {string} head The method and the headers.
 */
export function initOf(head) {
  if (latest?.head !== head) {
    const init = {
      method: head.split("\n", 1)[0],
      headers: unpack(head, new Headers()),
      // Cloudflare's cache would keep a 404 for minutes, and turn a HEAD into a GET.
      cache: /** @type {const} */ ("no-store"),
      redirect: "manual",
      // Pairs with `encodeBody` in respond(). One without the other corrupts a stored gzip.
      encodeResponseBody: /** @type {const} */ ("manual"),
    };
    latest = { head, init };
  }
  return latest.init;
}

/** @type {string[]} */
let usualHeaders = [];

/** @param {string} names With spaces between them. */
export function setUsualHeaders(names) {
  usualHeaders = names.split(" ");
}

/**
 * The method, the URL and the usual headers.
 * @param {Request} request
 */
export function describeRequest({ method, url, headers }) {
  let message = `${method} ${url}`;
  for (const name of usualHeaders) {
    const value = headers.get(name);
    if (value !== null) message += `\n${name}\n${value}`;
  }
  return message;
}

/** @param {Request} request */
export function everyHeader(request) {
  return pack(request.headers);
}

/**
 * Cloudflare rewrites Accept-Encoding, which Go's SDK signs.
 * @param {Request<unknown, IncomingRequestCfProperties>} request
 */
export function originalAcceptEncoding(request) {
  return request.cf?.clientAcceptEncoding;
}

/**
 * @param {number} status
 * @param {string} headers
 * @param {import("./exchange.js").Exchange | string | undefined} body
 */
export function respond(status, headers, body) {
  // The bucket's own stream keeps its length, and the runtime moves its bytes without JavaScript.
  const content = typeof body === "object" ? body.body : body;
  const response = new Response(content, { status, encodeBody: "manual" });
  unpack(headers, response.headers);
  return response;
}
