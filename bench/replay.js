// @ts-check
// A day of a media site, squeezed together: a few files get most of the requests, as Zipf's law has it.

import { MiB, pathOf } from "./media.js";

/** @typedef {{ path: string, headers?: Record<string, string>, leavesAfter?: number }} Visit */

const DAY = "max-age=86400";

/**
 * The same visits for the same seed.
 * @param {number} count
 * @returns {Visit[]}
 */
export function day(count, seed = 1) {
  // Park and Miller's generator.
  const random = () => (seed = (seed * 48_271) % 2_147_483_647) / 2_147_483_647;
  const zipf = (/** @type {number} */ ranks) => Math.floor((ranks + 1) ** random()) - 1;
  const range = (/** @type {number} */ first, /** @type {number} */ length) => ({
    range: `bytes=${first}-${first + length - 1}`,
  });

  function image() {
    const rank = zipf(1000);
    // One in five expires many times over, as it would in a real day.
    const path = pathOf(20_000 + ((rank * 7919) % 400_000), rank % 5 === 4 ? "max-age=2" : DAY, `${rank}.jpg`);
    return { path: random() < 0.1 ? `${path}?fbclid=${seed}` : path };
  }
  function video() {
    const path = pathOf(200 * MiB, DAY, `${zipf(20)}.mp4`);
    const kind = random();
    if (kind < 0.4) return { path, headers: { range: "bytes=0-" }, leavesAfter: (1 + zipf(6)) * MiB };
    return { path, headers: kind < 0.5 ? { range: "bytes=-65536" } : range(zipf(120) * 1_500_000, 1_500_000) };
  }
  function tile() {
    const rank = zipf(5000);
    return {
      path: pathOf(256 * MiB, DAY, "map.pmtiles"),
      headers: range(rank * 50_000, 5000 + ((rank * 7919) % 45_000)),
    };
  }
  return Array.from({ length: count }, random).map((kind) => (kind < 0.7 ? image() : kind < 0.75 ? video() : tile()));
}
