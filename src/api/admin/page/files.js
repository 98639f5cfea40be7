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
  const question = `Reset ${prefix || "all"} on ${host}? Every upload and delete there is undone for good.`;
  if (view.canReset)
    actions.push(
      button(prefix ? "Reset folder" : "Reset fork", () => reset({ host, prefix }, question), "plain danger"),
    );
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
    change &&
      canReset &&
      button("Reset", () => reset({ host, key }, `Reset ${key} on ${host}? This cannot be undone.`), "plain danger"),
  ];
  return make("div", "row", make("div", "heading", name, ...parts.filter((part) => part instanceof Node)), comparison);
}

/**
 * @param {{ host: string, key?: string, prefix?: string }} target
 * @param {string} question
 */
async function reset(target, question) {
  if (!confirm(question)) return;
  const say = (/** @type {string} */ text, kind = "quiet") =>
    element("reset-note").replaceChildren(make("p", kind, text));
  try {
    let total = 0;
    for (let isDone = false; !isDone; say(`Removed ${total} so far…`)) {
      const { removed, done } = await ask("reset", "POST", target);
      [total, isDone] = [total + removed, done];
    }
    openView({});
    say(`The reset is done, and has removed ${total}.`);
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
