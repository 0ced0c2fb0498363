// Tables, each with the button that saves it as CSV.

/** @import {Line} from "../base/csv.js" */
/** @import {Child} from "../base/dom.js" */
/** @import {Range} from "../base/units.js" */
/** @import {Answer} from "../model/documents.js" */

import { saveCsv } from "../base/csv.js";
import { html, svg } from "../base/dom.js";

/**
 * @template Item
 * @typedef {{kind: string, title: string, cell: (item: Item) => Child[], rest?: Child[]}} Column
 */

/**
 * @template Item
 * @param {{id?: string, label: string, hasRest?: boolean}} options with `hasRest`, a last line has each column's `rest`
 * @param {(Column<Item> | false | undefined)[]} offered
 * @param {Item[]} items
 * @param {(item: Item) => {"data-key": string, class?: string}} attributes
 */
export function table({ id, label, hasRest }, offered, items, attributes) {
  const columns = offered.flatMap((column) => column || []);
  /** @param {(column: Column<Item>) => Child[]} content */
  const cells = (content) =>
    columns.map((it) => html("td", { class: it.kind, "data-title": it.title }, ...content(it)));
  const titles = columns.map(({ kind, title }) => html("th", { class: kind, scope: "col" }, title));
  return html(
    "table",
    { id, class: "rows", "aria-label": label },
    html("thead", {}, html("tr", {}, ...titles)),
    html(
      "tbody",
      {},
      ...items.map((item) => html("tr", attributes(item), ...cells((column) => column.cell(item)))),
    ),
    hasRest && html("tfoot", {}, html("tr", {}, ...cells((column) => column.rest ?? []))),
  );
}

/** @type {(name: string, lines: () => Line[]) => HTMLElement} */
export const csvButton = (name, lines) =>
  html(
    "button",
    {
      type: "button",
      class: "small",
      "aria-label": `Download ${name} as CSV`,
      onclick: () => saveCsv(name, lines()),
    },
    "CSV",
  );

/**
 * Solid up to the lower bound, and pale up to the upper.
 * @type {(bounds: Range, whole: number) => SVGElement}
 */
export function bar({ lower, upper }, whole) {
  /** @type {(amount: number | null, kind: string) => SVGElement} */
  const part = (amount, kind) =>
    svg("rect", {
      class: kind,
      height: "100%",
      width: `${((100 * (amount ?? 0)) / (whole || 1)).toFixed(1)}%`,
    });
  return svg("svg", { class: "bar", "aria-hidden": "true" }, part(upper, "upper"), part(lower, "lower"));
}

/**
 * With the names that the command's CSV has.
 * @param {Answer} answer
 * @returns {Line[]}
 */
export const linesOf = ({ rows, metric, unlisted_max, confidence, window: { start, end, seconds } }) =>
  rows.map(({ key, fields, label, estimate, lower, upper, packets, bytes, certain, to, from, sides }) => ({
    ...{ key, ...fields, label, metric, estimate, lower, upper, packets, bytes, certain },
    ...(to && from && metric !== "flows" && { to: to[metric], from: from[metric] }),
    ...(sides && { to_upper: sides.to.upper, from_upper: sides.from.upper }),
    ...{ unlisted_max, confidence, start, end, seconds },
  }));
