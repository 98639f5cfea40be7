import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { createHmac, randomBytes } from "node:crypto";
import { azurite } from "../../../scripts/test-tools.js";
import { freePort } from "../../../scripts/wrangler-dev.js";
import { eventually, pathOf } from "./client.js";

/** Runs Azure's Blob emulator with one container until the test `t` ends. The SAS token in `url` may read and list. */
export async function startAzurite(t) {
  const port = await freePort();
  const accountSecret = randomBytes(32);
  const flags = `--blobHost 127.0.0.1 --blobPort ${port} --inMemoryPersistence --disableTelemetry --silent`;
  const env = { ...process.env, AZURITE_ACCOUNTS: `account:${accountSecret.toString("base64")}` };
  const server = spawn(process.execPath, [azurite, ...flags.split(" ")], { env, stdio: "ignore" });
  t.after(() => server.kill("SIGKILL"));

  function token(sp) {
    const [ss, srt, se, sv] = ["b", "sco", "2099-01-01T00:00:00Z", "2019-12-12"];
    const sig = createHmac("sha256", accountSecret)
      .update(["account", sp, ss, srt, "", se, "", "", sv, ""].join("\n"))
      .digest("base64");
    return new URLSearchParams({ sv, ss, srt, sp, se, sig });
  }
  const root = `http://127.0.0.1:${port}/account/media`;
  async function write(url, body, headers) {
    const response = await fetch(`${url}${token("rwc")}`, { method: "PUT", body, headers });
    assert.equal(response.status, 201, await response.text());
  }
  await eventually(() => write(`${root}?restype=container&`), 60);
  return {
    url: `${root}?${token("rl")}`,
    put: (name, body, headers) => write(`${root}${pathOf(name)}?`, body, { "x-ms-blob-type": "BlockBlob", ...headers }),
  };
}
