// What `dev` prints while it runs. It never prints a query or a link's token, because those let their holder in.
import { print } from "../terminal.js";

/** The same warning is printed at most once in this time. */
const QUIET_MS = 30_000;

export class Log {
  /** @type {Map<string, string>} How each of the Worker's buckets is shown, by its name in lower case. */
  labels = new Map();
  #counts = { "from the folder": 0, "from a source": 0, missing: 0, written: 0, failed: 0 };
  #total = 0;
  /** @type {Map<string, number>} */
  #warnedAt = new Map();

  /**
   * @param {import("node:http").IncomingMessage} request
   * @param {import("node:http").IncomingMessage} answer
   */
  request(request, { statusCode: status = 0, headers }) {
    const role = headers["x-served-from"];
    const isWrite = !["GET", "HEAD", "OPTIONS"].includes(request.method ?? "");
    this.#total++;
    if (status === 404) this.#counts.missing++;
    else if (status >= 400) this.#counts.failed++;
    else if (isWrite) this.#counts.written++;
    else if (role) this.#counts[role === "main" ? "from the folder" : "from a source"]++;
    const label = this.labels.get(`${headers["x-served-bucket"]}`.toLowerCase());
    const place = role
      ? `${role}${label ? ` (${label})` : ""}`
      : status === 404
        ? "missing"
        : isWrite && status < 300
          ? "main"
          : "";
    printLine(request, status, place);
  }

  /**
   * @param {import("node:http").IncomingMessage} request
   * @param {string} reason
   */
  refusal(request, reason) {
    this.#total++;
    this.#counts.failed++;
    printLine(request, 403, reason);
  }

  warn = (/** @type {string} */ text) => {
    if (Date.now() - (this.#warnedAt.get(text) ?? 0) < QUIET_MS) return;
    this.#warnedAt.set(text, Date.now());
    print(`warning: ${text}`, process.stderr);
  };

  printSummary() {
    const counts = Object.entries(this.#counts).map(([name, count]) => `${count} ${name}`);
    print(`\n${this.#total} ${this.#total === 1 ? "request" : "requests"}: ${counts.join(", ")}.`);
  }
}

/**
 * @param {import("node:http").IncomingMessage} request
 * @param {number} status
 * @param {string} place
 */
function printLine({ method, url = "" }, status, place) {
  const path = url.split("?")[0].replace(/(?<=\/\.fallback\/token\/)[^/]*|eyJ[\w-]*\.eyJ[\w-]*\.[\w-]*/g, "(token)");
  print(`${status} ${method} ${path.slice(0, 200)}  ${place}`.trimEnd());
}
