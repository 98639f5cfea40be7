// Everything from the server is put on the page as text. The token lives in this variable alone.
let token = "";

/** @param {string} id */
const element = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));

/**
 * @param {string} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
function make(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

/** @param {string} path */
async function ask(path, method = "GET", body = /** @type {object | undefined} */ (undefined)) {
  const headers = { authorization: `Bearer ${token}` };
  const response = await fetch(path, { method, headers, body: JSON.stringify(body), credentials: "same-origin" });
  if (!response.ok) throw new Error(response.status === 401 ? "That is not the admin token." : await response.text());
  return response.json();
}

/**
 * Fills an element with what `render` makes, or with the reason why it could not.
 * @param {string} id
 * @param {() => Promise<Node[]>} render
 */
async function show(id, render) {
  element(id).replaceChildren(make("p", "quiet", "Asking the buckets…"));
  element(id).replaceChildren(...(await render().catch((error) => [make("p", "error", error.message)])));
}

/**
 * @param {{ name: string, ms: number }} bucket
 * @param {string} state
 * @param {string} note
 * @param {Node[]} details
 */
function row({ name, ms }, state, note, ...details) {
  const parts = [make("span", `badge ${state}`, state), make("strong", "", name), make("span", "quiet", note)];
  return make("div", "row", make("div", "title", ...parts, make("span", "quiet", `${ms} ms`)), ...details);
}

/** @param {number} bytes */
function size(bytes) {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 4);
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

async function check() {
  /** @type {{ buckets: { name: string, ms: number, tenant?: string, kind: string, status: string, finding: string, mend?: string }[] }} */
  const { buckets } = await ask("check");
  return buckets.map((bucket) => {
    const fix = bucket.mend ? [make("p", "fix", bucket.mend)] : [];
    const note = bucket.tenant ? `${bucket.kind}, tenant ${bucket.tenant}` : bucket.kind;
    return row(bucket, bucket.status, note, make("p", "", bucket.finding), ...fix);
  });
}

async function explain() {
  const query = new URLSearchParams({ key: element("key").value, host: element("host").value });
  const { route, summary, served_by, buckets } = await ask(`explain?${query}`);
  const way = [
    route.number ? `Route ${route.number}` : "The default route",
    route.host && `host ${route.host}`,
    route.prefix && `prefix ${route.prefix}`,
    route.tenant && `tenant ${route.tenant}`,
  ];
  /** @param {{ name: string, ms: number, outcome: string, stored_key: string, size?: number, fault?: string }} bucket */
  function answer(bucket) {
    const role = bucket.name === served_by ? "served" : "not served";
    const note = bucket.outcome === "hit" ? `${size(bucket.size ?? 0)}, ${role}` : (bucket.fault ?? "");
    return row(bucket, bucket.outcome, note, make("p", "quiet", bucket.stored_key));
  }
  return [make("p", "verdict", summary), make("p", "quiet", way.filter(Boolean).join(", ")), ...buckets.map(answer)];
}

/** @param {number} seconds */
function duration(seconds) {
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

let startOptions = {};
let nextLook = 0;

/** @param {Record<string, any>} run */
function showMigration(run) {
  const isRunning = run.state === "running";
  const bar = Object.assign(document.createElement("progress"), { max: run.listed || 1, ariaLabel: "Progress" });
  // While the listings are compared, there is no total yet.
  if (!isRunning || run.phase === "copying") bar.value = run.ready_to_cut_over ? bar.max : run.listed - run.missing;
  const counts = ["listed", "copied", "skipped", "kept", "failed", "missing"].map((name) => [
    name,
    run[name].toLocaleString("en"),
  ]);
  const figures = [
    ...counts,
    ["bytes", size(run.bytes)],
    ["rate", run.objects_per_second ? `${run.objects_per_second.toFixed(0)} a second` : "–"],
    ["speed", run.bytes_per_second ? `${size(run.bytes_per_second)}/s` : "–"],
    ["time left", run.seconds_left === null ? "–" : duration(run.seconds_left)],
  ];
  const failures = /** @type {{ key: string, reason: string }[]} */ ([...run.failures, ...run.warnings]).map(
    ({ key, reason }) => make("div", "row", make("strong", "", key), make("p", "failure", reason)),
  );
  const notes = [run.phase, run.dry_run && "dry run", run.prefix && `prefix ${run.prefix}`];
  notes.push(run.checked_at && `compared ${new Date(run.checked_at).toLocaleString()}`);
  element("progress").replaceChildren(
    make("p", run.ready_to_cut_over ? "verdict ok" : "verdict", run.verdict),
    make("p", "quiet", notes.filter(Boolean).join(", ")),
    bar,
    make(
      "dl",
      "",
      ...figures.map(([name, value]) => make("div", "", make("dt", "quiet", name), make("dd", "", value))),
    ),
    make("div", "failures", ...failures),
  );
  const canResume = run.state === "stopped" || run.state === "failed";
  startOptions = canResume ? { prefix: run.prefix, dry_run: run.dry_run } : {};
  element("start").textContent = canResume ? "Resume" : "Start";
  element("start").disabled = element("dry-run").disabled = isRunning;
  element("stop").disabled = !isRunning;
  element("migration").hidden = false;
  return isRunning;
}

/** Sends a command, then follows the migration while it runs. */
async function migrate(method = "GET", body = /** @type {object | undefined} */ (undefined)) {
  let isRunning = !element("stop").disabled && !element("migration").hidden;
  try {
    isRunning = showMigration(await ask("migration", method, body));
    element("complaint").replaceChildren();
  } catch (error) {
    element("complaint").replaceChildren(make("p", "error", /** @type {Error} */ (error).message));
  }
  clearTimeout(nextLook);
  if (isRunning) nextLook = setTimeout(migrate, 1000);
}

/**
 * @param {string} id
 * @param {() => void} act
 */
function onSubmit(id, act) {
  element(id).addEventListener("submit", (event) => {
    event.preventDefault();
    act();
  });
}

onSubmit("sign-in", () =>
  show("refusal", async () => {
    token = element("token").value.trim();
    element("buckets").replaceChildren(...(await check()));
    element("token").value = "";
    element("door").hidden = true;
    element("tools").hidden = false;
    migrate();
    return [];
  }),
);
onSubmit("look-up", () => show("explanation", explain));
element("recheck").addEventListener("click", () => show("buckets", check));
element("start").addEventListener("click", () => migrate("POST", startOptions));
element("dry-run").addEventListener("click", () => migrate("POST", { dry_run: true }));
element("stop").addEventListener("click", () => migrate("DELETE"));
element("site").textContent = location.host;
element("host").placeholder = location.hostname;
