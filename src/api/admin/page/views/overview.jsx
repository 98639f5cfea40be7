import { checkAgain, loadCheck, loadHealth, lookUp } from "../actions/overview.js";
import { size } from "../format.js";
import { Answer, BucketRow, Field, Figures, Form } from "../parts.jsx";
import { state } from "../state.js";
import { UsageSection } from "./usage.jsx";

/** @import { Check, Explanation } from "../types.js" */

const EXAMPLE = "photos/cat.jpg, or its URL";

export function Overview() {
  const { health, check, explanation } = state.slots;
  return (
    <>
      <section>
        <h2>Health</h2>
        <Answer slot={health} retry={loadHealth}>
          {({ ok, problems, not_tried }) =>
            ok ? (
              <p class="verdict ok">
                {not_tried
                  ? `The buckets that were asked answer. ${not_tried} were not asked.`
                  : "Every bucket answers."}
              </p>
            ) : (
              problems.map((text) => <p class="verdict error">{text}</p>)
            )
          }
        </Answer>
      </section>
      {state.slots.about?.data?.has_usage && <UsageSection />}
      <section id="look-up">
        <h2>Look up a key or a URL</h2>
        <Form onSubmit={() => lookUp()}>
          <Field name="lookUp" label="Key" isWide placeholder={EXAMPLE} required />
          <Field name="lookUpHost" label="Host" placeholder={location.hostname} />
          <button>Explain</button>
        </Form>
        <Answer slot={explanation} retry={() => lookUp()}>
          {(data) => <LookUp {...data} />}
        </Answer>
      </section>
      <section>
        <h2>Buckets</h2>
        <Answer slot={check} retry={loadCheck}>
          {(data) => <Report {...data} />}
        </Answer>
        <Form onSubmit={checkAgain}>
          <Field name="sample" label="A real file to read" isWide placeholder={EXAMPLE} />
          <button class="plain">Check again</button>
        </Form>
      </section>
    </>
  );
}

/** @param {Check} check */
function Report({ buckets, problems, warnings, routes, settings }) {
  const text = (/** @type {unknown} */ value) => (typeof value === "string" ? value : JSON.stringify(value));
  return (
    <>
      {problems.map((problem) => (
        <p class="error">{problem}</p>
      ))}
      {buckets.map(({ name, ms, status, kind, tenant, address, prefix, finding, mend }) => (
        <BucketRow name={name} ms={ms} badge={status} note={tenant ? `${kind}, tenant ${tenant}` : kind}>
          <p class="quiet">
            {address}
            {prefix && `, prefix ${prefix}`}
          </p>
          <p>{finding}</p>
          {mend && <p class="fix">{mend}</p>}
        </BucketRow>
      ))}
      <div class="row">
        <h3>Who can read</h3>
        {routes.map(({ summary }) => (
          <p>{summary}</p>
        ))}
        {warnings.map((warning) => (
          <p class="warning">{warning}</p>
        ))}
      </div>
      <details>
        <summary>Settings</summary>
        <Figures kind="settings" pairs={Object.entries(settings).map(([name, value]) => [name, text(value)])} />
      </details>
    </>
  );
}

/** @param {Explanation} explanation */
function LookUp({ status, reason, hint, served_by, cache_status, access, route, buckets }) {
  const facts = [
    route && (route.number ? `Route ${route.number}` : "The default route"),
    route?.tenant && `tenant ${route.tenant}`,
    access && `access ${access}`,
    cache_status && `cache ${cache_status.replace("bucket-fallback; ", "")}`,
  ];
  return (
    <>
      <p class="verdict">
        <span class={`badge ${status < 400 ? "ok" : "error"}`}>{status}</span> <span>{reason}</span>
      </p>
      {hint && <p class="fix">{hint}</p>}
      <p class="quiet">{facts.filter(Boolean).join(" · ")}</p>
      {buckets.map(({ name, ms, outcome, stored_key, size: bytes, fault = "" }) => (
        <BucketRow
          name={name}
          ms={ms}
          badge={outcome}
          note={outcome === "hit" ? `${size(bytes ?? 0)}, ${name === served_by ? "served" : "not served"}` : fault}
        >
          <p class="quiet">{stored_key}</p>
        </BucketRow>
      ))}
    </>
  );
}
