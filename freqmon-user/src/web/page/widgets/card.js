// The parts of a card: its heading, its large figures, and the mark of how sure they are.

/** @import {Child} from "../base/dom.js" */
/** @import {Covered} from "../model/documents.js" */

import { html } from "../base/dom.js";
import { period } from "../base/time.js";
import { duration } from "../base/units.js";

/** @type {(key: string, ...children: Child[]) => HTMLElement} */
export const card = (key, ...children) => html("section", { class: "card", "data-key": key }, ...children);

/**
 * That of a whole view, which takes the focus when what had it is gone.
 * @type {(title: Child[], subtitle: Child[], figures?: Child[]) => HTMLElement}
 */
export const heading = (title, subtitle, figures = []) =>
  html(
    "div",
    { class: "heading" },
    html(
      "div",
      {},
      html("h2", { id: "title", tabindex: -1 }, ...title),
      html("p", { id: "covered" }, ...subtitle),
    ),
    html("dl", { id: "figures", class: "figures" }, ...figures),
  );

/** @type {(title: string, ...tools: Child[]) => HTMLElement} */
export const titleBar = (title, ...tools) =>
  html("div", { class: "title-bar" }, html("h3", {}, title), html("div", { class: "tools" }, ...tools));

/**
 * The last word of `text` is its unit.
 * @type {(name: string, text: string, note?: Child) => HTMLElement}
 */
export function figure(name, text, note) {
  const [, digits = text, unit] = /^(.*[^≈] )(\S+)$/.exec(text) ?? [];
  return html(
    "div",
    {},
    html("dt", {}, name),
    html("dd", {}, digits, html("small", {}, unit)),
    note && html("dd", { class: "note" }, note),
  );
}

/** @param {Covered} covered */
export const coveredText = ({ start, end, seconds }) =>
  start && end ? `${period(start, end)} · ${duration(seconds)}` : "Nothing has been counted in this span";

/** @param {string | null | undefined} direction */
export const directionText = (direction) =>
  direction && { in: "incoming", out: "outgoing", both: "in and out" }[direction];

/** @param {number} confidence */
export const confidenceText = (confidence) =>
  `${Number((Math.floor(confidence * 1e4 + 1e-6) / 100).toFixed(2))}%`;

/** @param {{confidence: number}} answer */
export const certainty = ({ confidence }) =>
  confidence < 1
    ? html(
        "span",
        { class: "badge sampled", title: `The bounds hold with ${confidenceText(confidence)} confidence` },
        "≈ Sampled",
      )
    : html(
        "span",
        { class: "badge certain", title: "Every packet was counted, so the bounds always hold" },
        "Certain",
      );
