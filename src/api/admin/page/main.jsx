// The admin page. `scripts/build.js` bundles it into one script, which `page.rs` puts into the HTML.
import { render } from "preact";
import { watchMigration } from "./actions/migration.js";
import { loadForks } from "./actions/files.js";
import { loadOverview, refreshOverview } from "./actions/overview.js";
import { ask } from "./api.js";
import { Button, Form, type } from "./parts.jsx";
import { forget, load, onUpdate, state, update } from "./state.js";
import { Files } from "./views/files.jsx";
import { Migration } from "./views/migration.jsx";
import { Overview } from "./views/overview.jsx";

/** @import { View } from "./state.js" */

const views = { Overview, Files, Migration };

/** Signing in asks no bucket, so it works, and finds every feature, while they are down. */
async function signIn() {
  update({ token: state.typed.token.trim() });
  await load("about", (signal) => ask("about", { signal }));
  if (!state.slots.about?.data) return;
  type("token", "");
  loadOverview();
}

/** @param {View} view */
function open(view) {
  // Nobody has watched the status meanwhile, so its last verdict may be void.
  if (view !== state.view) forget("migration");
  update({ view });
  if (view === "Overview") refreshOverview();
  if (view === "Files") loadForks();
  if (view === "Migration") watchMigration();
}

function Door() {
  return (
    <section>
      <h2>Sign in</h2>
      <Form onSubmit={signIn}>
        <label>
          Admin token
          {/* A browser must not save the token, because it would fill it in on uploaded pages too. */}
          <input
            type="password"
            autocomplete="one-time-code"
            required
            autofocus
            onInput={(event) => type("token", event.currentTarget.value)}
          />
        </label>
        <button>Sign in</button>
      </Form>
      <p class="quiet">The token stays in this tab's memory until you reload.</p>
      <p class="error" role="alert">
        {state.slots.about?.error}
      </p>
    </section>
  );
}

function Page() {
  const about = state.slots.about?.data;
  const names = /** @type {View[]} */ (Object.keys(views)).filter(
    (name) => name !== "Migration" || about?.has_migration,
  );
  const Current = about ? views[state.view] : Door;
  const { notice } = state;
  return (
    <>
      <header>
        <svg class="logo" viewBox="0 0 24 24" aria-hidden="true">
          <path d="m12 3 9 5-9 5-9-5zM3 12l9 5 9-5M3 16l9 5 9-5" />
        </svg>
        <h1>
          bucket-fallback <span class="quiet">{about?.version}</span>
        </h1>
        <span class="quiet">{location.host}</span>
      </header>
      {about && (
        <nav class="tabs">
          {names.map((name) => (
            <Button kind="tab" current={name === state.view} onClick={() => open(name)}>
              {name}
            </Button>
          ))}
        </nav>
      )}
      <main>
        <Current />
      </main>
      {notice && (
        <div class="notice heading" role={notice.isError ? "alert" : "status"}>
          <p class={notice.isError ? "error grow" : "grow"}>{notice.text}</p>
          <Button onClick={() => update({ notice: undefined })}>Close</Button>
        </div>
      )}
    </>
  );
}

onUpdate(() => render(<Page />, document.body));
