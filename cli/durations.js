import { UserError } from "./terminal.js";

const SECONDS = { s: 1, min: 60, h: 3600, d: 86_400, w: 604_800 };

/**
 * @param {string} flag
 * @param {string} given
 */
export function parseSeconds(flag, given) {
  const [, count, unit] = /^(\d+) ?(s|m|min|minutes?|h|hours?|d|days?|w|weeks?)$/i.exec(given.trim()) ?? [];
  if (!unit) throw new UserError(`${flag}: write a time with its unit, such as 30d or 12h`);
  const name = unit.toLowerCase();
  if (name === "m")
    throw new UserError(`${flag}: ${given} could be minutes or months. Write ${count}min or ${Number(count) * 30}d`);
  return Number(count) * SECONDS[/** @type {keyof typeof SECONDS} */ (name.startsWith("min") ? "min" : name[0])];
}
