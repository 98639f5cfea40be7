import { accept, command, KEYS_PER_PAGE, optionsOf, showKeys, turnTo, watchMigration } from "../actions/migration.js";
import { duration, moment, number, size } from "../format.js";
import { Answer, Button, Field, Figures } from "../parts.jsx";
import { state } from "../state.js";

/** @import { Kind, Run } from "../types.js" */

/** @type {Record<Kind, string>} */
const meanings = {
  conflict: "Main differs, and is not provably newer.",
  unreachable: "They are listed, but cannot be read or carried over.",
  missing: "They are not in main yet.",
  outdated: "The source has changed since it was copied. They are copied again.",
  altered: "They were copied whole, but main could not keep a header.",
  orphaned: "Their source has been deleted. The copy stays.",
  superseded: "Main has a newer write of its own.",
  deleted: "They were deleted through the Worker.",
  unmirrored: "The mirror lacks their last write or delete. A run puts that right.",
};

/** Seconds after which a verdict is called stale. */
const FRESH = 3600;

export function Migration() {
  return (
    <section>
      <h2>Migration</h2>
      <Answer slot={state.slots.migration} retry={watchMigration}>
        {(run) => (
          <>
            <Controls run={run} />
            <Progress run={run} />
            <WayBack run={run} />
            {
              /** @type {Kind[]} */ (Object.keys(meanings)).map(
                (kind) => run[kind] > 0 && <KindRow key={kind} run={run} kind={kind} />,
              )
            }
            {run.failures.map(({ key, reason }) => (
              <div class="row">
                <strong>{key}</strong>
                <p class="failure">{reason}</p>
              </div>
            ))}
          </>
        )}
      </Answer>
    </section>
  );
}

/** @param {{ run: Run }} props */
function Controls({ run }) {
  const isRunning = run.state === "running";
  const prefix = state.typed.prefix.trim();
  const canResume = (run.state === "stopped" || run.state === "failed") && (!prefix || prefix === run.prefix);
  return (
    <div class="controls">
      <Field name="prefix" label="Only this prefix" placeholder="photos/" disabled={isRunning} />
      <Button disabled={isRunning} onClick={() => command("POST", { prefix, dry_run: true })}>
        Dry run
      </Button>
      {canResume && <Button onClick={() => command("POST", optionsOf(run))}>Resume</Button>}
      <Button disabled={isRunning} onClick={() => command("POST", { prefix })}>
        Start
      </Button>
      {run.mirror && (
        <Button disabled={isRunning} onClick={() => command("POST", { prefix, way_back: true })}>
          Mirror only
        </Button>
      )}
      <Button disabled={!isRunning} onClick={() => command("DELETE")}>
        Stop
      </Button>
    </div>
  );
}

/**
 * A "Ready" is about one moment, so it is withdrawn while the Worker cannot confirm it.
 * @param {{ isReady: boolean | undefined, text: string | undefined }} props
 */
function Verdict({ isReady, text }) {
  if (isReady && (state.slots.migration?.error || state.isStatusLate))
    return <p class="verdict">The verdict cannot be confirmed now.</p>;
  return <p class={isReady ? "verdict ok" : "verdict"}>{text}</p>;
}

/** @param {{ run: Run }} props */
function Progress({ run }) {
  const age = run.checked_at ? Math.round((Date.now() - run.checked_at) / 1000) : 0;
  const notes = [
    run.phase,
    run.dry_run && "dry run",
    run.prefix && `prefix ${run.prefix}`,
    run.checked_at && `compared at ${moment(run.checked_at)}`,
  ];
  // While the listings are compared, there is no total yet.
  const hasTotal = run.state !== "running" || run.phase === "copying";
  const max = run.listed || 1;
  return (
    <>
      <Verdict isReady={run.ready_to_cut_over} text={run.verdict} />
      <p class="quiet">{notes.filter(Boolean).join(", ")}</p>
      {run.stale && <p class="warning">These figures are stale.</p>}
      {!run.stale && age > FRESH && <p class="warning">These figures are {duration(age)} old, and may be stale.</p>}
      {hasTotal && (
        <progress
          aria-label="Progress"
          max={max}
          value={run.ready_to_cut_over ? max : run.listed - run.missing - run.outdated}
        />
      )}
      {!hasTotal && <progress aria-label="Progress" />}
      <Figures
        pairs={[
          ["listed", number(run.listed)],
          ["copied", number(run.copied)],
          ["skipped", number(run.skipped)],
          ["failed", number(run.failed)],
          ["bytes copied", size(run.bytes)],
          ["bytes to copy", size(run.missing_bytes)],
          ["rate", run.objects_per_second ? `${run.objects_per_second.toFixed(0)} a second` : "–"],
          ["speed", run.bytes_per_second ? `${size(run.bytes_per_second)}/s` : "–"],
          ["time left", run.seconds_left === null ? "–" : duration(run.seconds_left)],
        ]}
      />
    </>
  );
}

/**
 * How many keys of a kind still need the operator's decision. It is undefined for a kind that needs none.
 * @param {Run} run
 * @param {Kind} kind
 */
function undecided(run, kind) {
  // A run of an earlier release does not say which kind its accepted keys are of, but they cannot exceed either count.
  const conflicts = Math.max(run.waived_conflicts, run.waived - run.unreachable);
  if (kind === "conflict") return run.conflict - conflicts;
  if (kind === "unreachable") return run.unreachable - (run.waived - conflicts);
}

/** @param {{ run: Run, kind: Kind }} props */
function KindRow({ run, kind }) {
  const open = undecided(run, kind);
  const isShown = kind === state.reportKind;
  return (
    <div class="row">
      <div class="heading">
        <strong class="grow">
          {number(run[kind])} {kind}
        </strong>
        {run.state === "done" && (
          <Button onClick={() => showKeys(isShown ? undefined : kind)}>{isShown ? "Hide keys" : "Show keys"}</Button>
        )}
        {run.state === "done" && Boolean(open) && <Button onClick={() => accept(run, kind)}>Accept</Button>}
      </div>
      <p class="quiet">
        {meanings[kind]}
        {open === 0 && " You have accepted them."}
        {run.state === "done" &&
          Boolean(open) &&
          (open === run[kind] ? " Resolve or accept these." : ` Resolve or accept the ${open} that are not accepted.`)}
      </p>
      {isShown && <Keys total={run[kind]} />}
    </div>
  );
}

/** @param {{ total: number }} props */
function Keys({ total }) {
  const page = state.reportPage;
  const start = page * KEYS_PER_PAGE;
  const end = start + KEYS_PER_PAGE;
  return (
    <Answer slot={state.slots.report} retry={() => turnTo(page)}>
      {({ items }) => (
        <div class="keys">
          <div class="heading toolbar">
            <span class="grow">
              Keys {number(start + 1)} to {number(Math.min(end, items.length))} of{" "}
              {number(Math.max(total, items.length))}
            </span>
            <Button disabled={page === 0} onClick={() => turnTo(page - 1)}>
              Previous keys
            </Button>
            <Button disabled={items.length <= end} onClick={() => turnTo(page + 1)}>
              Next keys
            </Button>
          </div>
          {items.slice(start, end).map(({ key, s3_bucket, detail, accepted }) => (
            <div class="row">
              <strong>{key}</strong> {s3_bucket && `in ${s3_bucket} `}
              {accepted && <span class="badge ok">accepted</span>}
              <p class="quiet">{detail}</p>
            </div>
          ))}
        </div>
      )}
    </Answer>
  );
}

/** @param {{ run: Run }} props */
function WayBack({ run: { mirror, way_back, ready_to_go_back } }) {
  if (!mirror) return null;
  return (
    <div class="row">
      <h3>The way back</h3>
      <Verdict isReady={ready_to_go_back} text={way_back} />
      <Figures
        pairs={[
          ["keys waiting", number(mirror.waiting)],
          ["the oldest for", mirror.oldest_seconds === null ? "–" : duration(mirror.oldest_seconds)],
        ]}
      />
      {[mirror.error ?? [], mirror.conflicts].flat().map((problem) => (
        <p class="failure">{problem}</p>
      ))}
    </div>
  );
}
