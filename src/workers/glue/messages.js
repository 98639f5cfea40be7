// Requests and responses. Headers cross to wasm as one string of alternating names and values, a line each.

/** @param {Headers} headers */
export function pack(headers) {
  let lines = "";
  headers.forEach((value, name) => {
    lines += `\n${name}\n${value}`;
  });
  return lines;
}

/** @param {string} packed */
export function unpack(packed) {
  const lines = packed.split("\n");
  /** @type {[string, string][]} */
  const pairs = [];
  for (let index = 1; index < lines.length; index += 2) pairs.push([lines[index], lines[index + 1]]);
  return pairs;
}

/** @param {Request} request */
export function describeRequest(request) {
  return `${request.method} ${request.url}${pack(request.headers)}`;
}

/**
 * @param {number} status
 * @param {string} headers
 * @param {import("./exchange.js").Exchange | string | undefined} body
 */
export function respond(status, headers, body) {
  // The bucket's own stream keeps its length, and the runtime moves its bytes without JavaScript.
  const content = typeof body === "object" ? body.body : body;
  return new Response(content, { status, headers: unpack(headers), encodeBody: "manual" });
}
