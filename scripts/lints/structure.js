// Checks that imports between the folders of src/ follow the list in src/lib.rs, and that the upload is small enough.
import { globSync, readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { fail, root } from "../shell.js";

const UPLOAD_LIMIT = 2 << 20;

/** @param {string} file */
const read = (file) => readFileSync(`${root}/src/${file}`, "utf8");

/** @param {string} file */
const moduleOf = (file) => file.replace(/(\/mod)?\.rs$/, "").split("/");

const files = globSync("**/*.rs", { cwd: `${root}/src` }).filter((file) => file !== "lib.rs");
const modules = new Set(files.map((file) => moduleOf(file).join("/")));

/**
 * Expands `a::{b, c::d}` to `a::b` and `a::c::d`.
 * @param {string} path
 */
function expand(path) {
  const [, start, list] = /^([^{]*)\{(.*)\}$/s.exec(path) ?? [];
  return list ? list.split(",").map((item) => start + item.trim()) : [path];
}

/**
 * Returns the full path of each name that a file imports from this crate.
 * @param {string} file
 */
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

/**
 * Follows re-exports to the module that defines a name.
 * @param {string[]} path
 * @returns {string[]}
 */
function definingModule(path) {
  if (modules.has(path.join("/"))) return path;
  const parent = path.slice(0, -1);
  const file = files.find((file) => moduleOf(file).join() === parent.join());
  const reExport = file ? importsOf(file).find((other) => other.at(-1) === path.at(-1)) : undefined;
  return definingModule(reExport ?? parent);
}

function checkImports() {
  const layers = [...read("lib.rs").matchAll(/^\/\/! - `(\w+)`/gm)].map(([, name]) => name);
  const topModules = [...modules].filter((name) => !name.includes("/")).toSorted();
  if (layers.toSorted().join() !== topModules.join()) {
    return [`the list in src/lib.rs must name each of these modules once: ${topModules.join(", ")}`];
  }
  const imports = files.flatMap((file) =>
    importsOf(file).map((path) => ({ file, from: moduleOf(file)[0], to: definingModule(path)[0] })),
  );
  if (imports.length <= 300) return [`only ${imports.length} imports were found, so this lint misreads the source`];
  return imports
    .filter(({ from, to }) => layers.indexOf(from) > layers.indexOf(to))
    .map(({ file, from, to }) => `src/${file} imports from ${to}, which src/lib.rs lists above ${from}`);
}

function checkUploadSize() {
  const upload = Buffer.concat(["index.js", "index_bg.wasm"].map((name) => readFileSync(`${root}/build/${name}`)));
  const size = gzipSync(upload).length;
  return size < UPLOAD_LIMIT ? [] : [`the upload is ${size} bytes gzipped, and must be under ${UPLOAD_LIMIT}`];
}

const problems = [...checkImports(), ...checkUploadSize()];
if (problems.length > 0) fail(problems.join("\n"));
