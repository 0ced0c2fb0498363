// How a key looks wherever it appears: its values, its labels and its colour.

/** @import {Child} from "../base/dom.js" */
/** @import {Named} from "../model/documents.js" */
/** @import {Question} from "../model/question.js" */
/** @import {Site} from "../model/site.js" */

import { html } from "../base/dom.js";
import { FIELDS, keyText, pieces } from "../model/fields.js";
import { narrowed } from "../model/filter.js";
import { inBillingSpan } from "../model/periods.js";
import { changed, href, keeping, PLACE, SPAN } from "../model/question.js";

/** As many as the style sheet has. */
export const COLOURS = 8;

/** @type {Map<string, number>} */
let colours = new Map();

/**
 * Gives these keys the colours. One that has a colour keeps it, so that the eye can follow it as ranks change.
 * @param {string[]} keys
 */
export function assignColours(keys) {
  colours = new Map([...colours].filter(([key]) => keys.includes(key)));
  for (const key of keys.filter((key) => !colours.has(key))) {
    const taken = [...colours.values()];
    colours.set(key, [...Array(COLOURS).keys()].find((colour) => !taken.includes(colour)) ?? 0);
  }
}

/** @param {string} key */
export const colourClass = (key) => (colours.has(key) ? `colour-${colours.get(key)}` : "");

export const swatch = () => html("span", { class: "swatch" });

/**
 * The server writes `?` for the end of a pair that has no label.
 * @param {{label?: string | null}} named
 */
export function tag({ label }) {
  const text = label?.replace(/(^|, )\? → /g, "$1to ").replace(/(^|, )([^,]*) → \?(?=$|, )/g, "$1from $2");
  return text && html("bdi", { class: "tag", title: text }, text);
}

/**
 * @param {Named} named
 * @returns {Child[]}
 */
export const keyName = (named) => [html("bdi", { class: "value" }, keyText(named.fields)), " ", tag(named)];

/** @type {(question: Question, site: Site, name: string) => Question} */
export const accountQuestion = (question, site, name) =>
  changed(inBillingSpan(keeping(question, [...SPAN, ...PLACE]), site), { by: "account", value: name });

/**
 * Each value is a link that adds it to the filter. An account is no field of a packet, so its link opens it.
 * @type {(named: Named, question: Question, site: Site) => Child[]}
 */
export function keyLinks(named, question, site) {
  /** @param {{text: string, field?: string}} piece */
  const link = ({ text, field }) => {
    if (!field) return text;
    const isAccount = field === "account";
    const next = isAccount ? accountQuestion(question, site, text) : narrowed(question, { [field]: text });
    return html(
      "a",
      { href: href(next), title: isAccount ? "Open this account" : `Filter by this ${FIELDS[field]}` },
      text,
    );
  };
  return [html("bdi", { class: "value" }, ...pieces(named.fields).map(link)), " ", tag(named)];
}
