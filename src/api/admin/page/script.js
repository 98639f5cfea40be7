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
  const power = Math.min(Math.floor(Math.log2(bytes || 1) / 10), 4);
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

async function check() {
  /** @type {{ buckets: { name: string, ms: number, tenant?: string, kind: string, status: string, finding: string, mend?: string }[] }} */
  const { buckets } = await ask("check");
  return buckets.map((bucket) => {
    const mend = bucket.mend ? [make("p", "mend", bucket.mend)] : [];
    const note = bucket.tenant ? `${bucket.kind}, tenant ${bucket.tenant}` : bucket.kind;
    return row(bucket, bucket.status, note, make("p", "", bucket.finding), ...mend);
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
    element("key").focus();
    return [];
  }),
);
onSubmit("look-up", () => show("explanation", explain));
element("recheck").addEventListener("click", () => show("buckets", check));
element("site").textContent = location.host;
element("host").placeholder = location.hostname;
