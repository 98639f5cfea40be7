// The folder server of `dev` on a port of its own, so that the suites of the other providers can run against it.
import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";

import { listNames } from "../../../cli/dev/folder/listing.js";
import { sendError, serveFolder } from "../../../cli/dev/folder/server.js";
import { FolderStore } from "../../../cli/dev/folder/store.js";
import { pathOf } from "./client.js";

/** Returns a bucket with the interface of the real servers' buckets. */
export async function startFolder() {
  const folder = mkdtempSync(`${tmpdir()}/folder-`);
  const store = await FolderStore.create(folder);
  const server = createServer((request, response) =>
    serveFolder(store, request.url.slice("/folder/".length), request, response).catch((error) =>
      sendError(error, request, response),
    ),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${server.address().port}/folder`;
  const bucket = {
    url,
    fetch: (key, init) => fetch(url + pathOf(key), init),
    keys: async () => (await listNames(store, { prefix: "", after: "", byFolder: false }, Infinity)).names,
    put: async (key, body, headers) =>
      assert.equal((await bucket.fetch(key, { method: "PUT", body: Buffer.from(body), headers })).status, 200),
    stop() {
      server.close().closeAllConnections();
      rmSync(folder, { recursive: true, force: true });
    },
  };
  return bucket;
}
