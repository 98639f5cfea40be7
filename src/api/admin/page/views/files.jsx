import { toggleComparison } from "../actions/compare.js";
import { browseTyped, loadForks, openPlace, refreshPlace, showMore } from "../actions/files.js";
import { reset } from "../actions/reset.js";
import { counted, size } from "../format.js";
import { Answer, Button, Field, Form } from "../parts.jsx";
import { state, update } from "../state.js";
import { Comparison } from "./compare.jsx";

/**
 * @import { Change, FileEntry, Fork, Pages } from "../types.js"
 * @import { Place } from "../state.js"
 */

export function Files() {
  const { place, slots } = state;
  return (
    <section>
      <h2>Files</h2>
      <Form onSubmit={browseTyped}>
        <Field name="fork" label="Site or fork" placeholder={location.hostname} />
        <button>Browse</button>
      </Form>
      {slots.forks?.data?.length !== 0 && (
        <Answer slot={slots.forks} retry={loadForks}>
          {(forks) => <Forks forks={forks} />}
        </Answer>
      )}
      {place && (
        <div id="files">
          <Toolbar place={place} />
          {state.onlyChanges ? <ChangeList place={place} /> : <FolderList place={place} />}
        </div>
      )}
    </section>
  );
}

/** @param {{ forks: Fork[] }} props */
function Forks({ forks }) {
  const typed = state.typed.fork.trim().toLowerCase();
  const matching = forks.filter(({ tenant }) => tenant.includes(typed));
  const shown = matching.length > 0 ? matching : forks;
  return (
    <>
      <p class="quiet">
        {shown.length < forks.length
          ? `${shown.length} of ${counted(forks.length, "fork")}`
          : counted(forks.length, "fork")}
      </p>
      <div class="heading forks">
        {shown.map(({ tenant, host, size: bytes }) => (
          <Button
            key={host}
            current={host === state.place?.host}
            onClick={() => openPlace({ host, bucket: "", prefix: "" })}
          >
            {tenant} · {size(bytes)}
          </Button>
        ))}
      </div>
    </>
  );
}

const canReset = () => state.slots.about?.data?.can_reset && state.slots.changes?.data?.isFork !== false;

/** @param {{ place: Place }} props */
function Toolbar({ place }) {
  const folders = place.prefix.match(/[^/]*\//g) ?? [];
  const buckets = state.slots.s3Buckets?.data?.buckets ?? [];
  const resetFork = buckets.length > 1 ? "Reset fork (all S3 buckets)" : "Reset fork";
  // With another fork's name in the field above it, the button would seem to be about that fork.
  const isOtherTyped = state.typed.fork.trim() !== place.host;
  return (
    <div class="toolbar">
      <div class="heading">
        <nav class="grow">
          {[`${place.host}/`, ...folders].map((name, depth) => (
            <Button kind="link" onClick={() => openPlace({ ...place, prefix: folders.slice(0, depth).join("") })}>
              {name}
            </Button>
          ))}
        </nav>
        <Button onClick={() => update({ onlyChanges: !state.onlyChanges })}>
          {state.onlyChanges ? "All files" : "Only changes"}
        </Button>
        {canReset() && (
          <Button kind="plain danger" disabled={state.isResetting || isOtherTyped} onClick={() => reset(place)}>
            {place.prefix ? "Reset folder" : place.bucket ? "Reset bucket" : resetFork}
          </Button>
        )}
      </div>
      {buckets.length > 1 && (
        <div class="heading">
          <span class="quiet">S3 bucket</span>
          {buckets.map((name, index) => (
            <Button
              current={name === (place.bucket || buckets[0])}
              onClick={() => openPlace({ host: place.host, bucket: index === 0 ? "" : name, prefix: "" })}
            >
              {name}
            </Button>
          ))}
        </div>
      )}
    </div>
  );
}

/** @param {Pages<Change>} changes */
function describeChanges({ items, cursor }) {
  if (items.length === 0 && cursor === null) return "Nothing has changed here.";
  const kinds = Object.entries(Object.groupBy(items, ({ change }) => `${change}`));
  const counts = kinds.map(([kind, all]) => `${all?.length} ${kind}`).join(", ");
  return `${counted(items.length, "change")}${cursor === null ? "" : " so far"}${counts && `: ${counts}`}.`;
}

/** @param {{ place: Place }} props */
function ChangeList({ place }) {
  const slot = state.slots.changes;
  return (
    <Answer slot={slot} retry={refreshPlace}>
      {(changes) => (
        <>
          <p>
            {changes.isFork
              ? describeChanges(changes)
              : "There is no fork here: these files have no main of their own with a fallback below it."}
          </p>
          {changes.items.map((file) => (
            <FileRow key={file.key} place={place} file={file} />
          ))}
          {changes.cursor && !slot?.isLoading && <More />}
        </>
      )}
    </Answer>
  );
}

/**
 * A listing lacks what the fork has deleted, so those files and their folders are taken from the changes.
 * @param {Pages<FileEntry | string>} listing
 * @param {Change[]} changes
 * @param {string} prefix
 */
function entriesOf({ items }, changes, prefix) {
  const folderOf = (/** @type {Change} */ { key }) => key.slice(0, key.indexOf("/", prefix.length) + 1);
  const changesIn = Map.groupBy(changes, folderOf);
  const listedFolders = items.filter((item) => typeof item === "string");
  const folders = [...new Set([...listedFolders, ...changesIn.keys()])].filter(Boolean).sort();
  const deleted = changesIn.get("")?.filter(({ change }) => change === "deleted") ?? [];
  const files = new Map(
    [...deleted, ...items.filter((item) => typeof item !== "string")].map((file) => [file.key, file]),
  );
  return {
    folders: folders.map((name) => ({ name, changeCount: changesIn.get(name)?.length ?? 0 })),
    files: [...files.values()].sort((a, b) => (a.key < b.key ? -1 : 1)),
  };
}

/** @param {{ place: Place }} props */
function FolderList({ place }) {
  const { listing, changes } = state.slots;
  return (
    <Answer slot={listing} retry={refreshPlace}>
      {(pages) => {
        const { folders, files } = entriesOf(pages, changes?.data?.items ?? [], place.prefix);
        return (
          <>
            {changes?.error && <p class="error">Deleted files and changed folders are not marked. {changes.error}</p>}
            {changes?.data?.isFork && !changes.error && <p>{describeChanges(changes.data)}</p>}
            {folders.map(({ name, changeCount }) => (
              <div class="row heading" key={name}>
                <span class="name">
                  <Button kind="link" onClick={() => openPlace({ ...place, prefix: name })}>
                    {name.slice(place.prefix.length)}
                  </Button>
                </span>
                {changeCount > 0 && <span class="badge modified">{counted(changeCount, "change")}</span>}
              </div>
            ))}
            {files.map((file) => (
              <FileRow key={file.key} place={place} file={file} />
            ))}
            {folders.length + files.length === 0 && !pages.cursor && <p class="quiet">There are no files here.</p>}
            {(pages.cursor || changes?.data?.cursor) && !listing?.isLoading && !changes?.isLoading && <More />}
          </>
        );
      }}
    </Answer>
  );
}

const More = () => (
  <div class="row">
    <Button onClick={showMore}>Show more</Button>
  </div>
);

/** @param {{ place: Place, file: FileEntry }} props */
function FileRow({ place, file: { key, size: bytes, change, bucket } }) {
  return (
    <div class="row">
      <div class="heading">
        <span class="name">{key.slice(place.prefix.length) || key}</span>
        {change && <span class={`badge ${change}`}>{change}</span>}
        <span class="quiet">{[size(bytes), bucket].filter(Boolean).join(" · ")}</span>
        {change === "modified" && <Button onClick={() => toggleComparison(key)}>Compare</Button>}
        {change && canReset() && (
          <Button kind="plain danger" disabled={state.isResetting} onClick={() => reset(place, key)}>
            Reset
          </Button>
        )}
      </div>
      {key === state.comparedKey && <Comparison />}
    </div>
  );
}
