import { choosePeriod, loadUsage, lookUp } from "../actions/overview.js";
import { counted, moment, number, size } from "../format.js";
import { Answer, Button, Figures } from "../parts.jsx";
import { state, update } from "../state.js";

/** @import { RankedKey, Requests, Usage } from "../types.js" */

const PERIODS = [1, 7, 30, 90];
const ENDINGS = /** @type {const} */ (["fallback", "main", "missing", "failed"]);
const HOUR = 3_600_000;
const KEYS_SHOWN = 10;
const MOST_BARS = 90;
const CHART_HEIGHT = 100;

export function UsageSection() {
  return (
    <section>
      <div class="heading">
        <h2>Usage</h2>
        {PERIODS.map((days) => (
          <Button current={days === state.usageDays} onClick={() => choosePeriod(days)}>
            {counted(days, "day")}
          </Button>
        ))}
      </div>
      <Answer slot={state.slots.usage} retry={loadUsage}>
        {(usage) => <Report {...usage} />}
      </Answer>
    </section>
  );
}

/** @param {Requests} requests */
const totalOf = (requests) => ENDINGS.reduce((sum, ending) => sum + requests[ending], 0);

/**
 * The share of the served files that came from a fallback.
 * @param {Requests} requests
 */
const shareOf = ({ main, fallback }) => (main + fallback > 0 ? fallback / (main + fallback) : undefined);

/** @param {Usage} usage */
function Report(usage) {
  const { requests, bytes, last_fallback_hit } = usage;
  const share = shareOf(requests);
  // A share that is not zero must not be rounded to it, because zero says that the fallback can go.
  const percent = share && share < 0.001 ? "less than 0.1" : Number(((share ?? 0) * 100).toFixed(1));
  return (
    <>
      <p class="verdict">
        {share === undefined ? "No file was served in this period." : `A fallback served ${percent}% of the files.`}{" "}
        {last_fallback_hit
          ? `The last fallback hit: ${moment(last_fallback_hit)}.`
          : "No fallback hit has been counted."}
      </p>
      <Chart {...usage} />
      <Figures
        pairs={[
          ...ENDINGS.map((ending) => [ending, number(requests[ending])]),
          ...Object.entries(bytes.buckets).map(([name, sent]) => [`sent by ${name}`, size(sent)]),
          ["saved by the cache", size(bytes.saved_by_cache)],
        ]}
      />
      <div class="sides stacking">
        <Ranking title="Missing most often" keys={usage.top_missing} />
        <Ranking title="Borrowed most often" keys={usage.top_borrowed} />
      </div>
      <p class="quiet">The figures are approximate, and can lag by ten seconds.</p>
    </>
  );
}

/**
 * Adds the hours up into bars of equal length.
 * @param {Usage} usage
 */
function barsOf({ days, since, hours }) {
  const hoursPerBar = [1, 2, 12, 24].find((length) => (days * 24) / length <= MOST_BARS) ?? 24;
  const start = Date.parse(since);
  const bars = Array.from({ length: (days * 24) / hoursPerBar }, (_, index) => ({
    start: start + index * hoursPerBar * HOUR,
    requests: { main: 0, fallback: 0, missing: 0, failed: 0 },
  }));
  for (const { hour, requests } of hours) {
    const bar = bars[Math.floor((Date.parse(hour) - start) / HOUR / hoursPerBar)] ?? bars[bars.length - 1];
    for (const ending of ENDINGS) bar.requests[ending] += requests[ending];
  }
  return { bars, hoursPerBar };
}

/** @param {Usage} usage */
function Chart(usage) {
  const { bars, hoursPerBar } = barsOf(usage);
  const highest = Math.max(...bars.map(({ requests }) => totalOf(requests)));
  const shares = bars.flatMap(({ requests }, index) => {
    const share = shareOf(requests);
    return share === undefined ? [] : [`${index + 0.5},${CHART_HEIGHT * (1 - share)}`];
  });
  return (
    <figure class="chart">
      <svg
        viewBox={`0 0 ${bars.length} ${CHART_HEIGHT}`}
        preserveAspectRatio="none"
        role="img"
        aria-label="Requests over time"
      >
        {bars.map((bar, index) => (
          <Bar {...bar} x={index} scale={CHART_HEIGHT / Math.max(highest, 1)} />
        ))}
        <polyline points={shares.join(" ")} />
      </svg>
      <figcaption class="quiet">
        <div class="title">
          <span>{new Date(usage.since).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" })}</span>
          <span>now</span>
        </div>
        <div class="heading">
          {ENDINGS.map((ending) => (
            <span class={`legend of-${ending}`}>{ending}</span>
          ))}
          <span class="legend of-share">the fallback's share, from 0 to 100%</span>
        </div>
        A bar is {counted(hoursPerBar, "hour")}, and the highest has {counted(highest, "request")}.
      </figcaption>
    </figure>
  );
}

/** @param {{ start: number, requests: Requests, x: number, scale: number }} props */
function Bar({ start, requests, x, scale }) {
  let top = CHART_HEIGHT;
  return (
    <g>
      <title>{`${moment(start)}: ${ENDINGS.map((ending) => `${requests[ending]} ${ending}`).join(", ")}`}</title>
      {ENDINGS.filter((ending) => requests[ending] > 0).map((ending) => {
        const height = requests[ending] * scale;
        top -= height;
        return <rect class={`of-${ending}`} x={x + 0.1} y={top} width={0.8} height={height} />;
      })}
    </g>
  );
}

/** @param {{ title: string, keys: RankedKey[] }} props */
function Ranking({ title, keys }) {
  /** @param {RankedKey} ranked */
  function explain({ key, host, s3_bucket: bucket = "" }) {
    update({ typed: { ...state.typed, lookUp: key, lookUpHost: host } });
    // A look-up takes one slash off the start, as a URL's path has it.
    lookUp({ key: key.startsWith("/") ? `/${key}` : key, host, bucket });
    document.getElementById("look-up")?.scrollIntoView();
  }
  return (
    <div>
      <h3>{title}</h3>
      {keys.length === 0 && <p class="quiet">There is none.</p>}
      {keys.slice(0, KEYS_SHOWN).map((ranked) => (
        <div class="ranked">
          <Button kind="link" onClick={() => explain(ranked)}>
            {ranked.key}
            {ranked.s3_bucket && ` (in ${ranked.s3_bucket})`}
          </Button>
          <span class="quiet">{number(ranked.count)}</span>
        </div>
      ))}
    </div>
  );
}
