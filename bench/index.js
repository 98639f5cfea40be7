// @ts-check
// `npm run bench`: prints the tables of docs/performance.md. Arguments name the parts to run instead.
import { execFileSync } from "node:child_process";
import { cpus } from "node:os";
import { fail, output } from "../scripts/shell.js";
import { installSystemPackages } from "../scripts/test-tools.js";

if (process.platform !== "linux" || cpus().length < 2) fail("the benchmark needs Linux and two cores");
if (!output(["which", "wrk"])) installSystemPackages("wrk");
// Core 0 is left to the Worker under test. Everything else inherits this.
execFileSync("taskset", ["-acp", `1-${cpus().length - 1}`, `${process.pid}`]);

const { migration, longMigrations } = await import("./migration.js");
const { serving, longServing } = await import("./serving.js");
const usual = {
  ...(await import("./sparing.js")).sparing,
  ...serving,
  ...(await import("./costly.js")).costly,
  ...migration,
  ...(await import("./dev.js")).local,
};
const parts = { ...usual, ...longServing, ...longMigrations };
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(usual);
if (!chosen.every((name) => name in parts)) fail(`the parts are ${Object.keys(parts).join(", ")}`);

console.log(`${cpus()[0].model}, ${cpus().length} cores, ${output(["workerd", "--version"])}\n`);
console.log("| Measure | This Worker | The other | Ratio |\n|---|---|---|---|");
for (const name of chosen) await parts[name]();
process.exit();
