// The XML that the folder's server exchanges with the Worker, which is its only client.

const ENTITIES = { lt: "<", gt: ">", amp: "&", quot: '"', apos: "'" };

/** @typedef {{ [name: string]: string | number | boolean | undefined | Fields | Fields[] }} Fields */

/**
 * An array becomes one element for each item, and an undefined field none.
 * @param {Fields} fields
 * @returns {string}
 */
export function toXml(fields) {
  const elements = Object.entries(fields).flatMap(([name, value]) =>
    [value ?? []]
      .flat()
      .map((item) => `<${name}>${typeof item === "object" ? toXml(item) : escaped(`${item}`)}</${name}>`),
  );
  return elements.join("");
}

/** @param {string} text */
const escaped = (text) => text.replace(/[<>&\p{Cc}]/gu, (character) => `&#${character.codePointAt(0)};`);

/**
 * The text of each element with this name.
 * @param {string} document
 * @param {string} name
 */
export function textsOf(document, name) {
  const unescaped = (/** @type {string} */ _, /** @type {string} */ entity) =>
    entity.startsWith("#")
      ? String.fromCodePoint(Number(entity.slice(1)))
      : ENTITIES[/** @type {keyof typeof ENTITIES} */ (entity)];
  const matches = [...document.matchAll(RegExp(`<${name}>([^<]*)</${name}>`, "g"))];
  return matches.map(([, text]) => text.replace(/&(#\d+|lt|gt|amp|quot|apos);/g, unescaped));
}
