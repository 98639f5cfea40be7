import { diffLines } from "diff";
import { loadComparison } from "../actions/compare.js";
import { size } from "../format.js";
import { Answer } from "../parts.jsx";
import { state } from "../state.js";

/**
 * @import { Version } from "../types.js"
 * @typedef {{ fallback: Version, main: Version }} Versions
 */

/** Two texts that need more edits than this are shown whole, because comparing them would freeze the page. */
const MOST_EDITS = 500;

export function Comparison() {
  return (
    <Answer slot={state.slots.comparison} retry={loadComparison}>
      {(versions) => (
        <>
          <Sides {...versions} />
          <ChangedHeaders {...versions} />
        </>
      )}
    </Answer>
  );
}

/** @param {Versions} versions */
function Sides({ fallback, main }) {
  const parts = diffLines(fallback.text ?? "", main.text ?? "", { maxEditLength: MOST_EDITS });
  const before = parts
    ?.filter(({ added }) => !added)
    .map(({ value, removed }) => (removed ? <del>{value}</del> : value));
  const after = parts
    ?.filter(({ removed }) => !removed)
    .map(({ value, added }) => (added ? <ins>{value}</ins> : value));
  return (
    <div class={main.image ? "sides" : "sides stacking"}>
      <Side title="In the fallback" version={fallback} marked={before} />
      <Side title="In the fork" version={main} marked={after} />
    </div>
  );
}

/** @param {{ title: string, version: Version, marked: import("preact").ComponentChildren }} props */
function Side({ title, version: { image, text, size: bytes }, marked }) {
  return (
    <figure>
      <figcaption>{title}</figcaption>
      {image && <img src={image.url} alt={title} />}
      {text !== undefined && <pre>{marked ?? text}</pre>}
      <p class="quiet">
        {image && `${image.width} × ${image.height}, `}
        {!image && text === undefined && "It cannot be shown as an image or as text. It has "}
        {size(bytes)}
      </p>
    </figure>
  );
}

/** @param {Versions} versions */
function ChangedHeaders({ fallback, main }) {
  const names = Object.keys({ ...fallback.headers, ...main.headers }).sort();
  const changed = names.filter((name) => fallback.headers[name] !== main.headers[name]);
  if (changed.length === 0) return <p class="quiet">The headers are the same.</p>;
  return (
    <table>
      <thead>
        <tr>
          <th>Changed header</th>
          <th>In the fallback</th>
          <th>In the fork</th>
        </tr>
      </thead>
      <tbody>
        {changed.map((name) => (
          <tr>
            <td>{name}</td>
            <td>{fallback.headers[name] ?? "–"}</td>
            <td>{main.headers[name] ?? "–"}</td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}
