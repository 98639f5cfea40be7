import { request } from "../api.js";
import { forget, load, state, update } from "../state.js";

/** @import { Version } from "../types.js" */

const LARGEST_IMAGE = 16 << 20;
const LARGEST_TEXT = 256 << 10;

/** @param {string} key */
export function toggleComparison(key) {
  forget("comparison");
  update({ comparedKey: key === state.comparedKey ? undefined : key });
  loadComparison();
}

export function loadComparison() {
  const { place, comparedKey: key } = state;
  if (!place || key === undefined) return;
  load("comparison", async (signal) => {
    const read = async (/** @type {string} */ side) =>
      versionOf(key, await request("file", { query: { host: place.host, bucket: place.bucket, key, side }, signal }));
    const [fallback, main] = await Promise.all([read("fallback"), read("main")]);
    return { fallback, main };
  });
}

/**
 * @param {string} key
 * @param {Response} response
 * @returns {Promise<Version>}
 */
async function versionOf(key, response) {
  const headers = JSON.parse(decodeURIComponent(response.headers.get("x-stored-headers") ?? "{}"));
  const length = Number(response.headers.get("content-length"));
  if (length > LARGEST_IMAGE) {
    await response.body?.cancel();
    return { size: length, headers };
  }
  const bytes = await response.blob();
  // A browser tells every other kind of image by its bytes.
  const isSvg = /\.svg$/i.test(key) || headers["content-type"]?.startsWith("image/svg");
  const image = await imageOf(new Blob([bytes], { type: isSvg ? "image/svg+xml" : "image/png" }));
  return { size: bytes.size, headers, image, text: image ? undefined : await textOf(bytes) };
}

/**
 * An upload is only ever shown as an image with a data: URL. There it runs no script, and if it is opened in a tab of its
 * own it has no origin.
 * @param {Blob} bytes
 */
async function imageOf(bytes) {
  const reader = new FileReader();
  await new Promise((resolve) => Object.assign(reader, { onloadend: resolve }).readAsDataURL(bytes));
  const image = Object.assign(new Image(), { src: String(reader.result) });
  return image.decode().then(
    () => ({ url: image.src, width: image.naturalWidth, height: image.naturalHeight }),
    () => undefined,
  );
}

/** @param {Blob} bytes */
async function textOf(bytes) {
  const text = bytes.size <= LARGEST_TEXT ? await bytes.text() : undefined;
  return text?.includes("\0") || text?.includes("\ufffd") ? undefined : text;
}
