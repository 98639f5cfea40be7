// A copy on read that meets a broken connection.
import assert from "node:assert/strict";
import { test } from "node:test";
import { scriptedBuckets } from "./support/fixtures.js";
import { forkOf, usersKeys } from "./support/operator.js";
import { workerFor } from "./support/worker.js";

const { main, readonly } = await scriptedBuckets("main", "readonly");

test("a copy is tried again if main closes the connection", async (t) => {
  const worker = await workerFor(t, { ...forkOf(readonly, main), COPY_ON_READ: true }, { probe: true });
  readonly.put("a.jpg", "cold");
  let uploads = 0;
  main.always = (request, response) => {
    const isFirstUpload = request.method === "PUT" && request.url.endsWith("/a.jpg") && ++uploads === 1;
    return isFirstUpload ? response.destroy() : main.serve(request, response);
  };
  await worker.get("/a.jpg");
  await worker.untilIdle();
  assert.deepEqual([uploads, usersKeys(main)], [2, ["a.jpg"]]);
});
