import { ask, button, element, make, onSubmit, show, size } from "./common.js";
import { sideBySide } from "./compare.js";

/** @typedef {{ key: string, size: number, change: string | null, bucket?: string }} FileEntry */

/** What is on the page. A reset goes to this host, whatever has been typed since. */
const view = { host: "", prefix: "", onlyChanges: false, canReset: false };

/** @param {Partial<typeof view>} changes */
function openView(changes) {
  Object.assign(view, changes);
  element("fork").value = view.host;
  element("reset-note").replaceChildren();
  show("files", async () => [toolbar(), ...(await filesPage({ ...view }, ""))]);
}

function toolbar() {
  const folders = view.prefix.match(/[^/]*\//g) ?? [];
  const trail = [`${view.host}/`, ...folders].map((name, depth) =>
    button(name, () => openView({ prefix: folders.slice(0, depth).join("") }), "link"),
  );
  const { host, prefix, onlyChanges } = view;
  const actions = [button(onlyChanges ? "All files" : "Only changes", () => openView({ onlyChanges: !onlyChanges }))];
  if (view.canReset)
    actions.push(button(prefix ? "Reset folder" : "Reset fork", () => reset({ host, prefix }), "plain danger"));
  return make("div", "heading", make("nav", "grow", ...trail), ...actions);
}

/**
 * @param {typeof view} shown
 * @param {string} cursor
 * @returns {Promise<Node[]>}
 */
async function filesPage(shown, cursor) {
  const { host, prefix, onlyChanges } = shown;
  const page = await ask(`${onlyChanges ? "changes" : "files"}?${new URLSearchParams({ host, prefix, cursor })}`);
  const rows = [
    .../** @type {string[]} */ (page.folders ?? []).map((folder) =>
      make(
        "div",
        "row",
        button(folder.slice(prefix.length), () => openView({ prefix: folder }), "link"),
      ),
    ),
    .../** @type {FileEntry[]} */ (page.files ?? page.changes).map((file) => fileRow(shown, file)),
  ];
  if (!page.cursor)
    return rows.length || cursor
      ? rows
      : [make("p", "quiet", onlyChanges ? "Nothing has changed here." : "There are no files here.")];
  if (rows.length === 0) return filesPage(shown, page.cursor);
  const more = make(
    "div",
    "row",
    button("Show more", async () => {
      more.replaceChildren(make("p", "quiet", "Asking the buckets…"));
      more.replaceWith(...(await filesPage(shown, page.cursor).catch((error) => [make("p", "error", error.message)])));
    }),
  );
  return [...rows, more];
}

/**
 * @param {typeof view} shown
 * @param {FileEntry} file
 */
function fileRow({ host, prefix, canReset }, { key, size: bytes, change, bucket }) {
  const comparison = make("div", "");
  const compare = async () =>
    comparison.replaceChildren(...(comparison.hasChildNodes() ? [] : [await sideBySide(host, key)]));
  const name = make("span", "name", key.slice(prefix.length) || key);
  const parts = [
    change && make("span", `badge ${change}`, change),
    make("span", "quiet", [size(bytes), bucket].filter(Boolean).join(" · ")),
    change === "modified" && button("Compare", compare),
    change && canReset && button("Reset", () => reset({ host, key }), "plain danger"),
  ];
  return make("div", "row", make("div", "heading", name, ...parts.filter((part) => part instanceof Node)), comparison);
}

/**
 * The changes that a reset would undo. A copy whose source is gone is among them only if its key is the target.
 * @param {{ host: string, key?: string, prefix?: string }} target
 */
async function changesToUndo({ host, key, prefix = key ?? "" }) {
  /** @type {{ key: string, version: string, last_copy?: boolean }[]} */
  const found = [];
  for (let cursor = ""; cursor !== null;) {
    const page = await ask(`changes?${new URLSearchParams({ host, prefix, cursor })}`);
    found.push(...page.changes);
    cursor = key !== undefined && found.length > 0 ? null : page.cursor;
  }
  return found.filter((change) => (key === undefined ? !change.last_copy : change.key === key));
}

/** @param {{ host: string, key?: string, prefix?: string }} target */
async function reset(target) {
  const say = (/** @type {string} */ text, kind = "quiet") =>
    element("reset-note").replaceChildren(make("p", kind, text));
  try {
    say("Listing the changes…");
    const changes = await changesToUndo(target);
    say("");
    const what = target.key ?? (target.prefix || "all");
    if (!confirm(`Reset ${what} on ${target.host}? Changes that are undone for good: ${changes.length}.`)) return;
    let total = 0;
    let kept = 0;
    for (let answer = /** @type {Record<string, any>} */ ({}); !answer.done; say(`Removed ${total} so far…`)) {
      // Each call deals with at most 1,000 keys, from where the last one stopped.
      const next = Math.max(
        changes.findIndex(({ key }) => key >= (answer.after ?? "")),
        0,
      );
      const listed = changes.slice(Math.max(next - 2000, 0), next + 2000).map(({ version }) => version);
      answer = await ask("reset", "POST", { ...target, listed, cursor: answer.cursor });
      total += answer.removed;
      kept += answer.kept ?? 0;
    }
    openView({});
    const left = kept ? ` It has left ${kept}, which are newer changes or copies whose source is gone.` : "";
    say(`The reset is done, and has removed ${total}.${left}`);
    await listForks();
  } catch (error) {
    say(/** @type {Error} */ (error).message, "error");
  }
}

/** Offers the first forks. Any other can be typed. */
export async function listForks() {
  const { forks, can_reset } = await ask("forks").catch(() => ({ forks: [] }));
  view.canReset = Boolean(can_reset);
  const offers = /** @type {{ tenant: string, host: string, size: number }[]} */ (forks)
    .slice(0, 50)
    .map(({ tenant, host, size: bytes }) => button(`${tenant} · ${size(bytes)}`, () => openView({ host, prefix: "" })));
  element("forks").replaceChildren(...offers);
}

onSubmit("browse", () => openView({ host: element("fork").value.trim() || location.hostname, prefix: "" }));
element("fork").placeholder = location.hostname;
