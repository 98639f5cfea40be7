import { check, explain } from "./buckets.js";
import { element, onSubmit, session, show } from "./common.js";
import { listForks } from "./files.js";
import { migrate } from "./migration.js";

onSubmit("sign-in", () =>
  show("refusal", async () => {
    session.token = element("token").value.trim();
    element("buckets").replaceChildren(...(await check()));
    element("token").value = "";
    element("door").hidden = true;
    element("tools").hidden = false;
    migrate();
    listForks();
    return [];
  }),
);
onSubmit("look-up", () => show("explanation", explain));
onSubmit("recheck", () => show("buckets", check));
element("site").textContent = location.host;
element("host").placeholder = location.hostname;
