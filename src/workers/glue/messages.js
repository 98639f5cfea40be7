// Requests and responses. A message crosses to wasm and back as one string: a first line, and then a line for each
// header's name and one for its value.

/**
 * Leaves out headers that are on every answer, and that say nothing of the object or of a fault.
 * @param {Response} response
 */
export function describeResponse({ status, headers }) {
  let message = `${status}`;
  headers.forEach((value, name) => {
    if (name === "connection" || name === "keep-alive" || name === "x-amz-id-2" || name === "x-amz-request-id") return;
    message += `\n${name}\n${value}`;
  });
  return message;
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

/**
 * The options of a request to a bucket.
 * @param {string} head The method and the headers.
 * @returns {RequestInit}
 */
export function initOf(head) {
  const init = {
    method: head.split("\n", 1)[0],
    headers: unpack(head, new Headers()),
    // Cloudflare's cache would keep a 404 for minutes, and turn a HEAD into a GET.
    cache: /** @type {const} */ ("no-store"),
    redirect: "manual",
    // Pairs with `encodeBody` in respond(). One without the other corrupts a stored gzip.
    encodeResponseBody: /** @type {const} */ ("manual"),
  };
  return init;
}

let latestHead = "";
/** @type {Request | undefined} */
let model;

/**
 * As `initOf`, for a `fetch` that follows at once. One read mostly differs from the last in its URL alone, or also in
 * its signature, which is the last header. The runtime copies the rest from a `Request` faster than it reads options.
 * Not for a Durable Object, whose `fetch` may put off that copy.
 * @param {string} head
 */
export function recurringInitOf(head) {
  if (model && head === latestHead) return model;
  const last = head.lastIndexOf("\n");
  const isAlike =
    last > 0 && last === latestHead.lastIndexOf("\n") && head.slice(0, last) === latestHead.slice(0, last);
  if (!isAlike) model = undefined;
  else if (model) unpack(head.slice(head.lastIndexOf("\n", last - 1)), model.headers);
  else model = new Request("https://bucket-fallback.invalid/", initOf(head));
  latestHead = head;
  return model ?? initOf(head);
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
  return [...request.headers].map(([name, value]) => `\n${name}\n${value}`).join("");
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
