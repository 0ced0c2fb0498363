// What every view is: a function that asks the server, and gives what to show.

/** @import {Child} from "../base/dom.js" */
/** @import {Question} from "../model/question.js" */
/** @import {Site} from "../model/site.js" */
/** @import {Model} from "../widgets/plot.js" */

import { html } from "../base/dom.js";
import { MINUTE, now, SECOND } from "../base/time.js";
import { zoomed } from "../model/periods.js";
import { go, isPast } from "../model/question.js";
import { hasEnded, hasHistory } from "../model/site.js";

/**
 * @typedef {{question: Question, site: Site, signal: AbortSignal}} Context
 * @typedef {object} Shown
 * @property {string} title
 * @property {Child[]} nodes
 * @property {string} route that gives the same as JSON
 * @property {number} refreshMs the milliseconds until it is worth asking again
 * @property {string | null} [end] of the latest interval that was counted, if that should be now
 * @typedef {(context: Context) => Promise<Shown>} View
 */

/**
 * How soon the answer for a question's span changes.
 * @param {Context} context
 * @param {number} live for a daemon's windows
 */
export function refreshMsOf({ question, site }, live) {
  // Routers send a minute up to two minutes after it began.
  const isOver = Date.parse(question.get("to") ?? "") < now() - 3 * MINUTE;
  if (isOver || hasEnded(site)) return Infinity;
  return isPast(question) || site.source ? 30 * SECOND : live;
}

/** @type {(context: Context) => Model["zoom"]} */
export const zoomOf =
  ({ question, site }) =>
  (span) =>
    go(zoomed(question, span, hasHistory(site) && !hasEnded(site)), { zoomed: true });

/** @param {Child[]} others */
export const underChart = (...others) =>
  html(
    "div",
    { class: "under-chart" },
    history.state?.zoomed &&
      html("button", { type: "button", class: "small", onclick: () => history.back() }, "← Undo the zoom"),
    html("span", { class: "hint quiet" }, "Drag across the chart to zoom"),
    html("div", { class: "tools" }, ...others),
  );
