// The shape that src/lib.rs describes: imports point one way.
import assert from "node:assert/strict";
import { globSync, readFileSync } from "node:fs";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { root } from "../../scripts/shell.js";

const read = (file) => readFileSync(`${root}/src/${file}`, "utf8");
const files = globSync("**/*.rs", { cwd: `${root}/src` }).filter((file) => file !== "lib.rs");
const moduleOf = (file) => file.replace(/(\/mod)?\.rs$/, "").split("/");
const modules = new Set(files.map((file) => moduleOf(file).join("/")));

/** `a::{b, c::d}` as `a::b` and `a::c::d`. */
const expand = (path) => {
  const [, start, list] = /^([^{]*)\{(.*)\}$/s.exec(path) ?? [];
  return list ? list.split(",").map((item) => start + item.trim()) : [path];
};

/** The full path of each name that a file imports from this crate. */
function importsOf(file) {
  const own = moduleOf(file);
  const paths = [...read(file).matchAll(/^(?:pub )?use ([^;]+);/gm)].flatMap(([, path]) => expand(path));
  return paths.flatMap((path) => {
    const [first, ...rest] = path.split("::");
    if (first === "crate") return [rest];
    if (first === "super") return [[...own.slice(0, -1), ...rest]];
    return modules.has([...own, first].join("/")) ? [[...own, first, ...rest]] : [];
  });
}

/** The module that defines a name, past any that only passes it on. */
function homeOf(path) {
  if (modules.has(path.join("/"))) return path;
  const holder = path.slice(0, -1);
  const file = files.find((file) => moduleOf(file).join() === holder.join());
  const passedOn = file && importsOf(file).find((other) => other.at(-1) === path.at(-1));
  return homeOf(passedOn ?? holder);
}

const edges = files.flatMap((file) => importsOf(file).map((path) => [moduleOf(file), homeOf(path)]));

test("imports point down the list in lib.rs", () => {
  const layers = [...read("lib.rs").matchAll(/^\/\/! - `(\w+)`/gm)].map(([, name]) => name);
  assert.deepEqual(layers.toSorted(), [...modules].filter((name) => !name.includes("/")).toSorted());
  assert.ok(edges.length > 300);
  assert.deepEqual(
    edges.filter(([[from], [to]]) => layers.indexOf(from) > layers.indexOf(to)),
    [],
  );
});

test("the files of a folder form no circle", () => {
  let between = edges.flatMap(([from, to]) => {
    const depth = from.findIndex((name, index) => name !== to[index]);
    return depth < 0 || depth >= to.length ? [] : [[from, to].map((path) => path.slice(0, depth + 1).join("/"))];
  });
  // What is left, once every module that imports none of the rest has been taken away, is on a circle.
  for (let before = Infinity; between.length < before;) {
    const importers = new Set(between.map(([from]) => from));
    before = between.length;
    between = between.filter(([, to]) => importers.has(to));
  }
  assert.deepEqual([...new Set(between.map((edge) => edge.join(" imports ")))], []);
});

test("the upload is under 2 MiB gzipped", () => {
  const upload = Buffer.concat(["index.js", "index_bg.wasm"].map((name) => readFileSync(`${root}/build/${name}`)));
  assert.ok(gzipSync(upload).length < 2 << 20);
});
