// The one place from which requests go to a source. It sends nothing but GET and HEAD.
import http from "node:http";
import https from "node:https";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";

/**
 * @typedef {{ status: number, headers: http.IncomingHttpHeaders, body: Readable }} Answer
 * @typedef {{ method: "GET" | "HEAD", url: string, headers: Record<string, string> }} Read
 */

/** It is shorter than the Worker's own time-out, so that a file on disk can still stand in. */
const TIMEOUT_MS = 8000;
const agents = { http: new http.Agent({ keepAlive: true }), https: new https.Agent({ keepAlive: true }) };

/**
 * Unlike `fetch`, this leaves a stored gzip packed.
 * @param {Read} read
 * @param {number} [timeout] The milliseconds within which the answer must begin.
 * @returns {Promise<Answer>}
 */
export function send({ method, url, headers }, timeout = TIMEOUT_MS) {
  const [client, agent] = url.startsWith("https:") ? [https, agents.https] : [http, agents.http];
  return new Promise((resolve, reject) => {
    const request = client.request(url, { method: method === "HEAD" ? "HEAD" : "GET", headers, agent }, (response) => {
      clearTimeout(timer);
      resolve({ status: response.statusCode ?? 502, headers: response.headers, body: response });
    });
    const timer = setTimeout(
      () => request.destroy(Object.assign(new Error("no answer in time"), { code: "ETIMEDOUT" })),
      timeout,
    );
    request.on("error", (error) => (clearTimeout(timer), reject(error))).end();
  });
}

/**
 * Reads an error's document, and returns its text with an answer that can still be passed on.
 * @param {Answer} answer
 */
export async function withDocument(answer) {
  const bytes = await buffer(answer.body);
  return { text: bytes.toString(), answer: { ...answer, body: Readable.from([bytes]) } };
}
