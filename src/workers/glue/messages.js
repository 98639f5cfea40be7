// Headers cross into wasm and back as one text of `name:value` lines. The `worker` crate copies each name and value by
// itself, and with it a small object costs a tenth more CPU time.

/** @param {Request | Response} message */
export function headerLines({ headers }) {
  let lines = "";
  headers.forEach((value, name) => (lines += `${name}:${value}\n`));
  return lines;
}

/**
 * @param {string} lines
 * @param {(name: string, value: string) => void} take
 */
export function eachHeader(lines, take) {
  for (const line of lines.split("\n")) {
    const colon = line.indexOf(":");
    if (colon > 0) take(line.slice(0, colon), line.slice(colon + 1));
  }
}

/**
 * Bodies are fetched as they are stored, so the runtime must not encode them again.
 * @param {number} status
 * @param {string} lines
 * @param {ReadableStream | string | null} body
 */
export function respond(status, lines, body) {
  const response = new Response(body, { status, encodeBody: "manual" });
  const { headers } = response;
  eachHeader(lines, (name, value) => headers.set(name, value));
  return response;
}
