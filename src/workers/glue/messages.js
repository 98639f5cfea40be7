// Requests and responses. Headers cross to wasm as one string of alternating names and values, a line each, and
// come back as JSON.

/** @param {Headers} headers */
export function pack(headers) {
  let lines = "";
  headers.forEach((value, name) => {
    lines += `\n${name}\n${value}`;
  });
  return lines;
}

/** @param {Request} request */
export function describeRequest(request) {
  return `${request.method} ${request.url}${pack(request.headers)}`;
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
  return new Response(content, { status, headers: JSON.parse(headers), encodeBody: "manual" });
}
