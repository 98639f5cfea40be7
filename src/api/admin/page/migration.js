import { ask, button, duration, element, figures, make, show, size } from "./common.js";

const meanings = {
  conflict: "Main differs, and is not provably newer. Resolve or accept these.",
  unreachable: "They are listed, but cannot be read or carried over. Resolve or accept these.",
  missing: "They are not in main yet.",
  outdated: "The source has changed since it was copied. They are copied again.",
  altered: "They were copied whole, but main could not keep a header.",
  orphaned: "Their source has been deleted. The copy stays.",
  superseded: "Main has a newer write of its own.",
  deleted: "They were deleted through the Worker.",
  unmirrored: "The mirror lacks their last write or delete. A run puts that right.",
};
const KEYS_SHOWN = 50;
/** Seconds after which a verdict is called stale. */
const FRESH = 3600;

let startOptions = /** @type {object | undefined} */ (undefined);
let nextLook = 0;
let lastHeard = 0;

/**
 * @param {string} kind
 * @param {{ key: string, detail: string, accepted?: boolean }[]} ahead Keys that have been fetched, and not yet shown.
 * @param {string | null} cursor
 */
function showKeys(kind, ahead = [], cursor = "") {
  show("report", async () => {
    const { keys, cursor: next } = ahead.length
      ? { keys: ahead, cursor }
      : await ask(`migration/report?kind=${kind}&cursor=${cursor}`);
    const rest = keys.slice(KEYS_SHOWN);
    const rows = /** @type {typeof ahead} */ (keys)
      .slice(0, KEYS_SHOWN)
      .map(({ key, detail, accepted }) =>
        make("div", "row", make("strong", "", key), make("p", "quiet", accepted ? "Accepted. " : "", detail)),
      );
    const more = rest.length || next ? [button("Next keys", () => showKeys(kind, rest, next))] : [];
    return [make("h3", "", `Keys: ${kind}`), make("div", "failures", ...rows), ...more];
  });
}

/** @param {Record<string, any>} run */
const optionsOf = (run) => ({ prefix: run.prefix, dry_run: run.dry_run, way_back: run.only_way_back });

/** @param {Record<string, any>} run */
function kindRows(run) {
  return Object.entries(meanings)
    .filter(([kind]) => run[kind] > 0)
    .map(([kind, meaning]) => {
      function accept() {
        const question = `Accept these ${run[kind]} keys? What the old bucket holds of them is lost when you delete it.`;
        if (confirm(question)) migrate("POST", { ...optionsOf(run), accept: [kind], report_id: run.report_id });
      }
      const actions = [button("Show keys", () => showKeys(kind))];
      if (kind === "conflict" || kind === "unreachable") actions.push(button("Accept", accept));
      const count = make("strong", "grow", `${run[kind].toLocaleString("en")} ${kind}`);
      return make(
        "div",
        "row",
        make("div", "heading", count, ...(run.state === "done" ? actions : [])),
        make("p", "quiet", meaning),
      );
    });
}

/** @param {Record<string, any>} run */
function wayBack({ mirror, way_back, ready_to_go_back }) {
  if (!mirror) return [];
  const oldest = mirror.oldest_seconds === null ? "–" : duration(mirror.oldest_seconds);
  return [
    make("h3", "", "The way back"),
    make("p", ready_to_go_back ? "verdict ok" : "verdict", way_back),
    figures([
      ["keys waiting", mirror.waiting.toLocaleString("en")],
      ["the oldest for", oldest],
    ]),
    ...[mirror.error ?? [], mirror.conflicts].flat().map((problem) => make("p", "failure", problem)),
  ];
}

/** @param {Record<string, any>} run */
function showMigration(run) {
  const isRunning = run.state === "running";
  const bar = Object.assign(document.createElement("progress"), { max: run.listed || 1, ariaLabel: "Progress" });
  // While the listings are compared, there is no total yet.
  if (!isRunning || run.phase === "copying")
    bar.value = run.ready_to_cut_over ? bar.max : run.listed - run.missing - run.outdated;
  const counts = ["listed", "copied", "skipped", "failed"].map((name) => [name, run[name].toLocaleString("en")]);
  const failures = /** @type {{ key: string, reason: string }[]} */ (run.failures).map(({ key, reason }) =>
    make("div", "row", make("strong", "", key), make("p", "failure", reason)),
  );
  const age = run.checked_at && Math.round((Date.now() - run.checked_at) / 1000);
  const notes = [run.phase, run.dry_run && "dry run", run.prefix && `prefix ${run.prefix}`];
  notes.push(run.checked_at && `compared ${new Date(run.checked_at).toLocaleString()}`);
  const stale = run.stale
    ? "These figures are stale."
    : age > FRESH
      ? `These figures are ${duration(age)} old, and may be stale.`
      : "";
  element("progress").replaceChildren(
    make("p", run.ready_to_cut_over ? "verdict ok" : "verdict", run.verdict),
    make("p", "quiet", notes.filter(Boolean).join(", ")),
    make("p", "warning", stale),
    bar,
    figures([
      ...counts,
      ["bytes copied", size(run.bytes)],
      ["bytes to copy", size(run.missing_bytes)],
      ["rate", run.objects_per_second ? `${run.objects_per_second.toFixed(0)} a second` : "–"],
      ["speed", run.bytes_per_second ? `${size(run.bytes_per_second)}/s` : "–"],
      ["time left", run.seconds_left === null ? "–" : duration(run.seconds_left)],
    ]),
    ...kindRows(run),
    make("div", "failures", ...failures),
    ...wayBack(run),
  );
  const canResume = run.state === "stopped" || run.state === "failed";
  startOptions = canResume ? optionsOf(run) : undefined;
  element("start").textContent = canResume ? "Resume" : "Start";
  element("start").disabled = element("dry-run").disabled = element("prefix").disabled = isRunning;
  element("stop").disabled = !isRunning;
  Object.assign(element("way-back"), { hidden: !run.mirror, disabled: isRunning });
  element("migration").hidden = false;
  return isRunning || run.mirror?.waiting > 0;
}

/** Sends a command, and then keeps looking: every second while the migration runs. */
export async function migrate(method = "GET", body = /** @type {object | undefined} */ (undefined)) {
  let isRunning = !element("stop").disabled;
  if (method !== "GET") element("report").replaceChildren();
  const complain = (/** @type {string} */ message) => element("complaint").replaceChildren(make("p", "error", message));
  const staleness = () => `These figures are stale: they are from ${new Date(lastHeard).toLocaleTimeString()}.`;
  const impatience = setTimeout(() => complain(`The Worker does not answer. ${staleness()}`), 5000);
  try {
    isRunning = showMigration(await ask("migration", method, body));
    lastHeard = Date.now();
    element("complaint").replaceChildren();
  } catch (error) {
    complain(`${/** @type {Error} */ (error).message}\n${method === "GET" ? staleness() : ""}`);
  }
  clearTimeout(impatience);
  clearTimeout(nextLook);
  if (lastHeard) nextLook = setTimeout(migrate, isRunning ? 1000 : 30_000);
}

const chosenPrefix = () => ({ prefix: element("prefix").value.trim() });
element("start").addEventListener("click", () => migrate("POST", startOptions ?? chosenPrefix()));
element("dry-run").addEventListener("click", () => migrate("POST", { ...chosenPrefix(), dry_run: true }));
element("way-back").addEventListener("click", () => migrate("POST", { ...chosenPrefix(), way_back: true }));
element("stop").addEventListener("click", () => migrate("DELETE"));
element("prefix").addEventListener("input", () => {
  startOptions = undefined;
  element("start").textContent = "Start";
});
