import { ask, element, figures, make, row, size } from "./common.js";

/**
 * @typedef {Record<"name" | "kind" | "status" | "finding" | "address" | "prefix", string>} Described
 * @typedef {{ number: number | null, host: string | null, prefix: string, tenant?: string, buckets?: string[] }} Route
 */

/** @param {Route} route */
function nameRoute({ number, host, prefix, tenant }) {
  const parts = [
    number ? `Route ${number}` : "The default route",
    host && `host ${host}`,
    prefix && `prefix ${prefix}`,
  ];
  return [...parts, tenant && `tenant ${tenant}`].filter(Boolean).join(", ");
}

export async function check() {
  /** @type {{ buckets: (Described & { ms: number, tenant?: string, mend?: string })[], problems: string[], routes: Route[], settings: object, version: string }} */
  const { buckets, problems, routes, settings, version } = await ask(
    `check?${new URLSearchParams({ key: element("sample").value })}`,
  );
  element("version").textContent = version;
  const text = (/** @type {unknown} */ value) => (typeof value === "string" ? value : JSON.stringify(value));
  element("settings").replaceChildren(
    ...routes.map((route) =>
      make("p", "", `${nameRoute(route)}: `, make("strong", "", route.buckets?.join(" → ") || "nothing")),
    ),
    figures(
      Object.entries(settings).map(([name, value]) => [name, text(value)]),
      "settings",
    ),
  );
  const rows = buckets.map((bucket) => {
    const fix = bucket.mend ? [make("p", "fix", bucket.mend)] : [];
    const note = bucket.tenant ? `${bucket.kind}, tenant ${bucket.tenant}` : bucket.kind;
    const place = make("p", "quiet", bucket.address, bucket.prefix && `, prefix ${bucket.prefix}`);
    return row(bucket, bucket.status, note, place, make("p", "", bucket.finding), ...fix);
  });
  return [...problems.map((problem) => make("p", "error", problem)), ...rows];
}

export async function explain() {
  const query = new URLSearchParams({ key: element("key").value, host: element("host").value });
  const { route, summary, served_by, buckets } = await ask(`explain?${query}`);
  /** @param {{ name: string, ms: number, outcome: string, stored_key: string, size?: number, fault?: string }} bucket */
  function answer(bucket) {
    const role = bucket.name === served_by ? "served" : "not served";
    const note = bucket.outcome === "hit" ? `${size(bucket.size ?? 0)}, ${role}` : (bucket.fault ?? "");
    return row(bucket, bucket.outcome, note, make("p", "quiet", bucket.stored_key));
  }
  return [make("p", "verdict", summary), make("p", "quiet", nameRoute(route)), ...buckets.map(answer)];
}
