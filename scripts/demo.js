// `npm start`: the Worker under `wrangler dev`, over the buckets in demo/.
import { serveDemoBuckets } from "./demo-buckets.js";
import { fail, say } from "./shell.js";
import { freePort, wranglerDev } from "./wrangler-dev.js";

const token = "demo-token";
const buckets = await serveDemoBuckets();
say("Starting wrangler dev");
const dev = wranglerDev({
  port: await freePort(Number(process.env.PORT) || 8787),
  variables: { MAIN_BUCKET_URL: `${buckets}/main`, READONLY_BUCKET_URL: `${buckets}/readonly`, ADMIN_TOKEN: token },
  print: (text) => process.stdout.write(text),
});

let interrupted = false;
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
  process.on(signal, () => {
    interrupted = true;
    dev.stop();
  });
}

const url = await dev.ready.catch(() => undefined);
if (url) {
  console.log(`
The buckets are the folders demo/main and demo/readonly. Try these in another terminal:

  curl -i ${url}/hello.txt      # 200, X-Served-From: main
  curl -i ${url}/borrowed.txt   # 200, X-Served-From: fallback
  curl -i ${url}/missing.txt    # 404

The admin page is at ${url}/.fallback/ and its token is ${token}

Ctrl-C stops everything.
`);
}
await dev.ended;
if (!interrupted) fail("wrangler dev stopped");
