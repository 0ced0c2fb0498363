// One account: its five-minute samples with the percentiles drawn in, and its bill.

/** @import {Child} from "../base/dom.js" */
/** @import {Report} from "../model/documents.js" */
/** @import {Context} from "./view.js" */

import { html } from "../base/dom.js";
import { zone } from "../base/time.js";
import { count, perSecond, plural, speed, volume } from "../base/units.js";
import { inPeriod } from "../model/periods.js";
import { changed, href } from "../model/question.js";
import { scopeOf } from "../model/requests.js";
import { hasEnded, hasHistory } from "../model/site.js";
import { connection } from "../server/connection.js";
import { card, figure, titleBar } from "../widgets/card.js";
import { chart, readout, spanOf } from "../widgets/chart.js";
import { swatch } from "../widgets/keys.js";
import { caution, warningNotes } from "../widgets/messages.js";
import { samplesText, shortSpanWarning } from "./percentile.js";
import { zoomOf } from "./view.js";

const SIDES = /** @type {const} */ ([
  { side: "to", name: "To the account", colour: "colour-0" },
  { side: "from", name: "From the account", colour: "colour-1" },
]);

/** @type {(context: Context, parameters: Record<string, string>) => string} */
export const reportRoute = ({ question, site }, parameters) =>
  `v1/report?${changed(scopeOf(question, site), { ...parameters, timezone: connection.knowsZone ? zone() : null })}`;

/** @type {(context: Context, parameters: Record<string, string>) => Child[]} */
export const reportLinks = (context, parameters) =>
  [
    ["html", "Report"],
    ["csv", "CSV"],
  ].map(([format = "", text]) =>
    html(
      "a",
      {
        class: "button small",
        href: reportRoute(context, { ...parameters, format }),
        "aria-label": `Download the report as ${format.toUpperCase()}`,
      },
      text,
    ),
  );

export const billLegend = () =>
  SIDES.map(({ name, colour }) => html("span", { class: `legend ${colour}` }, swatch(), name));

/** @type {(context: Context, report: Report) => Child} */
export function billChart(context, { lines, accounts: [bill] }) {
  const [to = [], from = []] = SIDES.map(({ side }) => lines.find((line) => line.name === side)?.points);
  const sent = new Map(from.map((point) => [point.start, point.bytes]));
  return chart("The account's traffic over time, with its 95th percentiles", {
    metric: "bytes",
    overlaid: true,
    layers: SIDES.map(({ colour }) => colour),
    zoom: zoomOf(context),
    rules: SIDES.flatMap(({ side, colour }) => {
      const rate = bill?.[`${side}_p95_bps`];
      return typeof rate === "number" ? { rate, colour, text: `95th ${side}: ${speed(rate, "bytes")}` } : [];
    }),
    points: to.map((point) => {
      const rates = [point.bytes, sent.get(point.start) ?? 0].map((it) =>
        perSecond(it, "bytes", point.seconds),
      );
      const each = SIDES.map(({ name, colour }, index) => ({
        colour,
        name: [name],
        rate: speed(rates[index], "bytes"),
      }));
      return { ...spanOf(point), rates, describe: () => readout(each) };
    }),
  });
}

/** @type {(context: Context, report: Report) => Child} */
export function billCard(context, { accounts: [bill], warnings }) {
  if (!bill) return undefined;
  const { samples, missing_samples: missing, partial_samples: partial } = bill;
  const { question, site } = context;
  const hasMonths = hasHistory(site) && !hasEnded(site);
  const lacking = [
    missing > 0 && ` Not counted, and left out: ${plural(missing, "sample")}.`,
    partial > 0 && ` Counted only in part: ${plural(partial, "sample")}.`,
  ];
  return card(
    "bill",
    titleBar(
      "Bill",
      !question.has("to") &&
        hasMonths &&
        html("a", { class: "button small", href: href(inPeriod(question, "This month")) }, "This month"),
      ...reportLinks(context, { account: bill.account }),
    ),
    html(
      "dl",
      { class: "figures spread" },
      ...SIDES.map(({ side, name }) =>
        figure(name, volume(bill[`${side}_bytes`], "bytes"), count(bill[`${side}_bytes`], "bytes")),
      ),
      ...SIDES.map(({ side }) => figure(`95th percentile ${side}`, speed(bill[`${side}_p95_bps`], "bytes"))),
      figure("Billable", speed(bill.billable_p95_bps, "bytes"), "the larger percentile"),
    ),
    html(
      "div",
      { class: "notes" },
      samples > 0 && html("div", {}, `The percentiles are of ${samplesText(samples)}.`, ...lacking),
      caution(shortSpanWarning(samples)),
      ...warningNotes(warnings),
    ),
  );
}
