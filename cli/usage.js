// `usage` prints what a Worker has served.
import { parseArgs } from "node:util";
import { connect, withDevAddress } from "./api.js";
import { print, size, timeSpan } from "./terminal.js";

/**
 * @typedef {Record<"main" | "fallback" | "missing" | "failed", number>} Requests
 * @typedef {{ key: string, count: number, s3_bucket?: string }} RankedKey
 *
 * @typedef {object} Report
 * @property {number} days
 * @property {string} taken_at
 * @property {Requests} requests
 * @property {{ buckets: Record<string, number>, saved_by_cache: number }} bytes
 * @property {{ hour: string, requests: Requests }[]} hours
 * @property {RankedKey[]} top_missing
 * @property {RankedKey[]} top_borrowed
 * @property {string | null} last_fallback_hit
 */

const KEYS_SHOWN = 10;

/** @param {string[]} args */
export async function usage(args) {
  const options = /** @type {const} */ ({ days: { type: "string", default: "7" }, json: { type: "boolean" } });
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  const call = connect(withDevAddress(positionals), ["MONITOR_TOKEN", "ADMIN_TOKEN"]);
  /** @type {Report} */
  const report = await call(`usage?${new URLSearchParams({ days: values.days })}`);
  if (values.json) console.log(JSON.stringify(report));
  else print(describe(report));
  return 0;
}

/** @param {Report} report */
function describe({ days, taken_at, requests, bytes, hours, top_missing, top_borrowed, last_fallback_hit }) {
  const sent = Object.entries(bytes.buckets).map(([name, count]) => `${name} sent ${size(count)}, `);
  const ago = (/** @type {string} */ time) =>
    timeSpan(Math.max(Math.round((Date.parse(taken_at) - Date.parse(time)) / 1000), 0));
  const paragraphs = [
    `The last ${days === 1 ? "day" : `${days} days`}, as of ${taken_at}. The figures are approximate.`,
    [
      `Requests:          ${describeRequests(requests)}`,
      `Bytes:             ${sent.join("")}the cache saved ${size(bytes.saved_by_cache)}`,
      `Last fallback hit: ${last_fallback_hit ? `${last_fallback_hit}, ${ago(last_fallback_hit)} ago` : "none has been counted"}`,
    ].join("\n"),
    list(
      "By day, in UTC:",
      [...byDay(hours)].map(([day, own]) => `${day}  ${describeRequests(own)}`),
    ),
    list("Missing most often:", top_missing.slice(0, KEYS_SHOWN).map(describeKey)),
    list("Borrowed most often:", top_borrowed.slice(0, KEYS_SHOWN).map(describeKey)),
  ];
  return paragraphs.filter(Boolean).join("\n\n");
}

/** @param {Report["hours"]} hours */
function byDay(hours) {
  /** @type {Map<string, Requests>} */
  const days = new Map();
  for (const { hour, requests } of hours) {
    const sum = days.get(hour.slice(0, 10)) ?? { main: 0, fallback: 0, missing: 0, failed: 0 };
    for (const name of /** @type {(keyof Requests)[]} */ (Object.keys(sum))) sum[name] += requests[name];
    days.set(hour.slice(0, 10), sum);
  }
  return days;
}

/** @param {Requests} requests */
const describeRequests = ({ main, fallback, missing, failed }) =>
  `${main} from main, ${fallback} from a fallback, ${missing} missing, ${failed} failed`;

/** @param {RankedKey} ranked */
const describeKey = ({ key, count, s3_bucket }) =>
  `${`${count}`.padStart(7)}  ${key}${s3_bucket ? `  (in ${s3_bucket})` : ""}`;

/**
 * @param {string} title
 * @param {string[]} lines
 */
const list = (title, lines) => lines.length > 0 && [title, ...lines.map((line) => `  ${line}`)].join("\n");
