// The pieces that the views share. Preact puts every value on the page as text.
import { moment } from "./format.js";
import { state, update } from "./state.js";

/**
 * @import { ComponentChildren } from "preact"
 * @import { Slot } from "./state.js"
 */

/**
 * Shows a slot's answer with the time at which it was taken, or else why there is none.
 * @template Data
 * @param {{ slot: Slot<Data> | undefined, retry: () => void, children: (data: Data) => ComponentChildren }} props
 */
export function Answer({ slot = {}, retry, children }) {
  const { data, takenAt, isLoading, error } = slot;
  return (
    <>
      {error && (
        <div class="heading" role="alert">
          <p class="error grow">
            {error}
            {takenAt && `\nThese figures are stale: they are from ${moment(takenAt)}.`}
          </p>
          <Button onClick={retry}>Try again</Button>
        </div>
      )}
      {data === undefined && isLoading && !error && <p class="quiet">Asking the buckets…</p>}
      {data !== undefined && <div class={error && "stale"}>{children(data)}</div>}
      {takenAt && !error && (
        <p class="quiet taken">
          As of {moment(takenAt)}
          {isLoading && "…"}
        </p>
      )}
    </>
  );
}

/** @param {{ onClick: () => void, kind?: string, disabled?: boolean, current?: boolean, children: ComponentChildren }} props */
export function Button({ onClick, kind = "plain", disabled, current, children }) {
  return (
    <button
      type="button"
      class={kind}
      disabled={disabled}
      aria-current={current || undefined}
      onClick={() => onClick()}
    >
      {children}
    </button>
  );
}

/** @param {{ onSubmit: () => void, children: ComponentChildren }} props */
export function Form({ onSubmit, children }) {
  /** @param {Event} event */
  function submit(event) {
    event.preventDefault();
    onSubmit();
  }
  return <form onSubmit={submit}>{children}</form>;
}

/**
 * @param {{ name: keyof typeof state.typed, label: string, isWide?: boolean, placeholder?: string, required?: boolean, disabled?: boolean }} props
 */
export function Field({ name, label, isWide, ...attributes }) {
  return (
    <label class={isWide ? "wide" : undefined}>
      {label}
      <input
        value={state.typed[name]}
        onInput={(event) => type(name, event.currentTarget.value)}
        spellcheck={false}
        autocapitalize="off"
        {...attributes}
      />
    </label>
  );
}

/**
 * @param {keyof typeof state.typed} name
 * @param {string} text
 */
export const type = (name, text) => update({ typed: { ...state.typed, [name]: text } });

/** @param {{ pairs: string[][], kind?: string }} props */
export function Figures({ pairs, kind }) {
  return (
    <dl class={kind}>
      {pairs.map(([name, value]) => (
        <div>
          <dt class="quiet">{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

/** @param {{ name: string, ms: number, badge: string, note: string, children: ComponentChildren }} props */
export function BucketRow({ name, ms, badge, note, children }) {
  return (
    <div class="row">
      <div class="title">
        <span class={`badge ${badge}`}>{badge}</span>
        <strong>{name}</strong>
        <span class="quiet">{note}</span>
        <span class="quiet">{ms} ms</span>
      </div>
      {children}
    </div>
  );
}
