import assert from "node:assert/strict";
import { globSync, readFileSync } from "node:fs";
import { test } from "node:test";
import { app } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { forkOf } from "./support/operator.js";
import { cli, emptyFolder, execute, succeed } from "./support/project.js";
import { workerFor } from "./support/worker.js";

const { main, readonly } = await scriptedBuckets("main", "readonly");
const ffmpeg = (...args) => ["ffmpeg", "-nostdin", "-loglevel", "error", ...args];

test("ffmpeg plays a private HLS stream from one link", async (t) => {
  const cwd = emptyFolder();
  const source = "-f lavfi -i testsrc=duration=4:size=64x48:rate=10 -c:v mpeg2video -g 10";
  const output =
    "-hls_time 1 -hls_playlist_type vod -master_pl_name master.m3u8 -var_stream_map v:0 level%v/index.m3u8";
  await succeed(ffmpeg(...`${source} ${output}`.split(" ")), { cwd });
  const files = globSync("**/*.{m3u8,ts}", { cwd });
  assert.ok(files.length >= 6, `${files}`);
  for (const file of files) readonly.put(`videos/42/${file}`, readFileSync(`${cwd}/${file}`));
  const worker = await workerFor(t, { ...forkOf(readonly, main), PRIVATE_FOLDERS: "videos", GUESS_CONTENT_TYPE: true });

  const url = `${worker.url}/videos/42/master.m3u8`;
  const play = (address) => ffmpeg("-i", address, "-f", "framemd5", "-");
  assert.match((await execute(play(url))).output, /403/);
  const link = await succeed(cli("link", url), { env: { CLIENT_KEYS: JSON.stringify([app]) } });
  const frames = await succeed(play(link.trim()));
  assert.equal(frames.match(/^0,/gm).length, 40);
  assert.equal(frames, await succeed(play(`${cwd}/master.m3u8`)));
});
