// @ts-check
// Debian's nginx on core 0, as a cache with every feature that spares a bucket.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, globSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { run, say, toolCache } from "../scripts/shell.js";
import { freePort } from "../scripts/wrangler-dev.js";
import { eventually, send } from "../tests/e2e/support/client.js";

/** The package is only unpacked, because installing it would start a server on port 80. */
function findNginx() {
  const home = `${toolCache}/nginx`;
  const [installed, unpacked] = ["/usr/sbin/nginx", `${home}/usr/sbin/nginx`];
  if (existsSync(installed)) return installed;
  if (!existsSync(unpacked)) {
    say("Unpacking Debian's nginx");
    mkdirSync(home, { recursive: true });
    run(["apt-get", "download", "-qq", "nginx"], { cwd: home });
    run(["dpkg", "--extract", globSync(`${home}/*.deb`)[0], home]);
  }
  return unpacked;
}

/** @param {string} bucket */
export async function startNginx(bucket) {
  const [folder, port, { host, pathname }] = [mkdtempSync(`${tmpdir()}/nginx-`), await freePort(), new URL(bucket)];
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (name) => `${name}_temp_path ${folder}/${name};`,
  );
  const configuration = `daemon off; master_process off; pid ${folder}/pid; events {}
    http {
      access_log off; ${temporary.join(" ")}
      proxy_cache_path ${folder}/cache keys_zone=media:10m inactive=1d;
      upstream bucket { server ${host}; keepalive 64; }
      server {
        listen 127.0.0.1:${port};
        location = /ready { return 204; }
        location / {
          slice 1m; proxy_set_header Range $slice_range;
          proxy_cache media; proxy_cache_key $uri$slice_range; proxy_ignore_headers Vary;
          proxy_cache_lock on; proxy_cache_revalidate on; proxy_cache_use_stale error timeout http_503;
          proxy_http_version 1.1; proxy_set_header Connection "";
          proxy_pass http://bucket${pathname}/;
        }
      }
    }`;
  writeFileSync(`${folder}/nginx.conf`, configuration);
  const child = spawn("taskset", ["-c", "0", findNginx(), "-e", `${folder}/log`, "-c", `${folder}/nginx.conf`], {
    stdio: "inherit",
  });
  const kill = () => child.kill("SIGKILL");
  process.once("exit", kill);
  const url = `http://127.0.0.1:${port}`;
  await eventually(() => send(url, "/ready"));
  async function stop() {
    await (kill() && once(child, "exit"));
    process.off("exit", kill);
    rmSync(folder, { recursive: true });
  }
  return { url, stop };
}
