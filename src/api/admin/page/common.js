// Everything from the server is put on the page as text. The token lives in this variable alone.
export const session = { token: "" };

/** @param {string} id */
export const element = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));

/**
 * @param {string} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
export function make(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

/** @param {string} path */
export async function request(path, method = "GET", body = /** @type {object | undefined} */ (undefined)) {
  const headers = { authorization: `Bearer ${session.token}` };
  const response = await fetch(path, {
    method,
    headers,
    body: JSON.stringify(body),
    credentials: "same-origin",
    signal: AbortSignal.timeout(30_000),
  });
  if (!response.ok) throw new Error(response.status === 401 ? "That is not the admin token." : await response.text());
  return response;
}

/** @param {Parameters<typeof request>} args */
export const ask = async (...args) => (await request(...args)).json();

/**
 * @param {string} label
 * @param {() => void} act
 */
export function button(label, act, className = "plain") {
  const node = make("button", className, label);
  node.addEventListener("click", act);
  return node;
}

/** @param {string[][]} pairs */
export const figures = (pairs, className = "") =>
  make(
    "dl",
    className,
    ...pairs.map(([name, value]) => make("div", "", make("dt", "quiet", name), make("dd", "", value))),
  );

/**
 * Fills an element with what `render` makes, or with the reason why it could not.
 * @param {string} id
 * @param {() => Promise<Node[]>} render
 */
export async function show(id, render) {
  element(id).replaceChildren(make("p", "quiet", "Asking the buckets…"));
  element(id).replaceChildren(...(await render().catch((error) => [make("p", "error", error.message)])));
}

/**
 * @param {{ name: string, ms: number }} bucket
 * @param {string} state
 * @param {string} note
 * @param {Node[]} details
 */
export function row({ name, ms }, state, note, ...details) {
  const parts = [make("span", `badge ${state}`, state), make("strong", "", name), make("span", "quiet", note)];
  return make("div", "row", make("div", "title", ...parts, make("span", "quiet", `${ms} ms`)), ...details);
}

/** @param {number} bytes */
export function size(bytes) {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 4);
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

/**
 * @param {string} id
 * @param {() => void} act
 */
export function onSubmit(id, act) {
  element(id).addEventListener("submit", (event) => {
    event.preventDefault();
    act();
  });
}
