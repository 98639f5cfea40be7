import { make, request, size } from "./common.js";

const LARGEST_IMAGE = 16 << 20;

/**
 * An upload is only ever shown as an image with a data: URL. There it runs no script, and if it is opened in a tab of
 * its own it has no origin.
 * @param {string} host
 * @param {string} key
 * @param {"main" | "fallback"} side
 */
async function picture(host, key, side) {
  const response = await request(`file?${new URLSearchParams({ host, key, side })}`);
  if (Number(response.headers.get("content-length")) > LARGEST_IMAGE) {
    await response.body?.cancel();
    return [make("p", "quiet", "It is too large to show.")];
  }
  // A browser tells every other kind of image by its bytes.
  const isSvg = /\.svg$/i.test(key) || response.headers.get("x-stored-content-type")?.startsWith("image/svg");
  const bytes = new Blob([await response.blob()], { type: isSvg ? "image/svg+xml" : "image/png" });
  const reader = new FileReader();
  await new Promise((resolve) => Object.assign(reader, { onloadend: resolve }).readAsDataURL(bytes));
  const image = Object.assign(new Image(), { src: String(reader.result), alt: `${key} in ${side}` });
  return image.decode().then(
    () => [image, make("p", "quiet", `${image.naturalWidth} × ${image.naturalHeight}, ${size(bytes.size)}`)],
    () => [make("p", "quiet", `It is not an image. It has ${size(bytes.size)}.`)],
  );
}

/**
 * The fallback's version of a key, and the fork's beside it.
 * @param {string} host
 * @param {string} key
 */
export async function sideBySide(host, key) {
  /** @param {["main" | "fallback", string]} side */
  const figure = async ([side, title]) => {
    const content = await picture(host, key, side).catch((error) => [make("p", "error", error.message)]);
    return make("figure", "", make("figcaption", "", title), ...content);
  };
  return make(
    "div",
    "sides",
    ...(await Promise.all([figure(["fallback", "In the fallback"]), figure(["main", "In the fork"])])),
  );
}
