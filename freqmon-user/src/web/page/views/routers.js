// A fleet's routers: their traffic, and which have gone silent.

/** @import {Answer, Row} from "../model/documents.js" */
/** @import {Site} from "../model/site.js" */
/** @import {Column} from "../widgets/table.js" */
/** @import {View} from "./view.js" */

import { html } from "../base/dom.js";
import { MINUTE, moment } from "../base/time.js";
import { percent, plural, rate, volume } from "../base/units.js";
import { changed } from "../model/question.js";
import { scopeOf } from "../model/requests.js";
import { isFleet } from "../model/site.js";
import { get } from "../server/client.js";
import { card, coveredText, figure, heading, titleBar } from "../widgets/card.js";
import { keyLinks } from "../widgets/keys.js";
import { warningNotes } from "../widgets/messages.js";
import { bar, csvButton, linesOf, table } from "../widgets/table.js";
import { refreshMsOf } from "./view.js";

/** A router sends each minute within 45 s of its end. */
export const SILENT_MINUTES = 3;

/** @type {(site: Site, signal: AbortSignal) => Promise<string[]>} */
export async function silentRouters(site, signal) {
  if (!isFleet(site)) return [];
  /** @type {Answer} */
  const { rows } = await get(`v1/top?by=router&k=all&window=${SILENT_MINUTES}m`, signal);
  const heard = new Set(rows.filter((row) => row.upper !== null).map((row) => row.key));
  return [...new Set([...(site.routers ?? []), ...rows.map((row) => row.key)])].filter(
    (name) => !heard.has(name),
  );
}

/**
 * The start of a router's last gap, if it sent anything before that.
 * @type {(answer: Answer, row: Row) => string | undefined}
 */
const silentSince = ({ gaps = [] }, { key, upper }) =>
  upper === null
    ? undefined
    : gaps.findLast((gap) => gap.interfaces.some((name) => name.startsWith(`${key}:`)))?.start;

/** @type {View} */
export async function routersPage(context) {
  const { question, site, signal } = context;
  const route = `v1/top?${changed(scopeOf(question, site), { by: "router", k: "all" })}`;
  /** @type {Answer} */
  const answer = await get(route, signal);
  const silent = new Set(await silentRouters(site, signal));
  const { metric, total, window } = answer;
  const whole = metric === "flows" ? 0 : total[metric];
  const isNow = !question.has("to");
  /** @param {Row} row */
  const state = (row) => {
    const since = silent.has(row.key) && isNow && silentSince(answer, row);
    return silent.has(row.key)
      ? [
          html("span", { class: "badge bad" }, "Silent"),
          since && html("span", { class: "quiet" }, ` since ${moment(since)}`),
        ]
      : [html("span", { class: "badge good" }, "Sending")];
  };
  /** @type {(Column<Row> | false)[]} */
  const columns = [
    { kind: "name", title: "Router", cell: (row) => keyLinks(row, changed(question, { page: null }), site) },
    isFleet(site) && { kind: "text", title: "Now", cell: state },
    { kind: "rate", title: "Mean rate", cell: (row) => [rate(row.estimate, metric, window.seconds)] },
    {
      kind: "share",
      title: "Share",
      cell: (row) => [html("div", {}, bar(row, whole), html("span", {}, percent(row.estimate, whole)))],
    },
    { kind: "volume", title: "Volume", cell: (row) => [volume(row.estimate, metric)] },
  ];
  const rows = answer.rows.toSorted((a, b) => Number(silent.has(b.key)) - Number(silent.has(a.key)));
  const lines = () => linesOf(answer).map((line) => ({ ...line, silent: silent.has(`${line.key}`) }));
  return {
    title: "Routers",
    route,
    refreshMs: Math.min(refreshMsOf(context, MINUTE), isFleet(site) ? MINUTE : Infinity),
    nodes: [
      card(
        "routers",
        heading(
          ["Routers"],
          [coveredText(window)],
          [
            figure("Traffic", rate(total.bytes, "bytes", window.seconds)),
            figure("In all", plural(rows.length, "router")),
            isFleet(site) &&
              figure("Silent", plural(rows.filter((row) => silent.has(row.key)).length, "router")),
          ],
        ),
        titleBar(
          silent.size > 0 ? "The silent first, then the busiest" : "The busiest first",
          csvButton("routers", lines),
        ),
        table({ id: "rows", label: "Routers" }, columns, rows, (row) => ({
          "data-key": row.key,
          class: "colour-0",
        })),
        html(
          "div",
          { class: "notes" },
          isFleet(site) &&
            html(
              "div",
              {},
              `A router is silent when nothing has come from it for ${SILENT_MINUTES} minutes.`,
            ),
          ...warningNotes(answer.warnings),
        ),
      ),
    ],
  };
}
