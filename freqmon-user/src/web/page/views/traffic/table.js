// An answer's rows with their bounds.

/** @import {Child} from "../../base/dom.js" */
/** @import {Answer, Bounds, Row} from "../../model/documents.js" */
/** @import {Column} from "../../widgets/table.js" */
/** @import {Context} from "../view.js" */

import { html } from "../../base/dom.js";
import { capital, count, isExact, percent, range, rate, volume } from "../../base/units.js";
import { keyText, noun, valueText } from "../../model/fields.js";
import { narrowed, withPart } from "../../model/filter.js";
import { keyAsFilter } from "../../model/follow.js";
import { changed, go } from "../../model/question.js";
import { hasSamples } from "../../model/site.js";
import { colourClass, keyLinks, swatch } from "../../widgets/keys.js";
import { bar, table } from "../../widgets/table.js";
import { about, areSidesInBill, sideOf, wholeOf } from "./subject.js";

/**
 * A key of one field can be left out, and one of several can be followed whole.
 * @type {(context: Context, row: Row) => Child}
 */
function rowButton({ question, site }, { fields, key }) {
  /** @type {(sign: string, title: string, next: URLSearchParams) => HTMLElement} */
  const button = (sign, title, next) =>
    html("button", {
      type: "button",
      class: `row-action ${sign}`,
      title,
      "aria-label": title,
      onclick: () => go(next),
    });
  const [[field = "", value = ""] = [], another] = Object.entries(fields);
  const isOfPackets = !["account", "router", "iface"].some((name) => name in fields);
  if (another) {
    const next = isOfPackets ? narrowed(question, fields) : changed(question, { value: key });
    return button("plus", `Follow ${keyText(fields)}`, next);
  }
  const except = withPart(question, ["except", `${field}=${valueText(field, value)}`]);
  return isOfPackets && hasSamples(site) && button("minus", `Leave out ${keyText(fields)}`, except);
}

/** @type {(context: Context, answer: Answer, row: Row, isOneKey: boolean) => Child[]} */
const keyCell = (context, answer, row, isOneKey) => [
  swatch(),
  ...keyLinks(row, keyAsFilter(context.question, context.site), context.site),
  !row.certain &&
    !isOneKey &&
    html("span", { class: "uncertain", title: `Uncertain: ${uncertaintyOf(answer)}` }, "?"),
  !isOneKey && rowButton(context, row),
];

/** @param {Answer} answer */
export const uncertaintyOf = ({ threshold }) =>
  threshold === undefined ? "one that is not listed may have had more" : "it may not be over the threshold";

/** @type {(context: Context, answer: Answer, isOneKey: boolean, isFiltered: boolean) => HTMLElement} */
export function trafficTable(context, answer, isOneKey, isFiltered) {
  const { metric, rows, directions } = answer;
  const { seconds } = answer.window;
  const whole = wholeOf(answer, isFiltered);
  // Two hosts can share a packet, so their rows do not add up.
  const rest =
    (rows[0]?.sides && answer.remainder?.estimate) ??
    Math.max(whole - rows.reduce((sum, row) => sum + (row.estimate ?? 0), 0), 0);
  const other = metric === "bytes" ? "packets" : "bytes";
  const [isAccounts, isFlows] = [answer.by.startsWith("account"), metric === "flows"];
  const hasSides = rows.some((row) => sideOf(answer, row, "to")) && !(isOneKey && areSidesInBill(answer));
  const isTwoWay = directions && directions.in.packets > 0 && directions.out.packets > 0;
  // A key with both addresses is long, and shows its direction by itself.
  const hasRoom = !(rows[0]?.fields.src && rows[0].fields.dst);

  /** @param {Bounds | undefined} bounds */
  const rateOf = (bounds) => [
    bounds && about(answer, bounds),
    rate(bounds?.estimate ?? null, metric, seconds),
  ];
  /** @param {Bounds | undefined} bounds */
  const volumeOf = (bounds) => {
    const amount = bounds?.estimate ?? null;
    const text = (isAccounts || context.question.has("exact") ? count : volume)(amount, metric);
    const sign =
      bounds && amount !== null && !isExact(bounds) && (about(answer) || (text.includes(",") && "~"));
    return [html("span", { title: count(amount, metric) }, sign, text)];
  };
  /** @param {Bounds} bounds */
  const shareOf = (bounds) => [
    html("div", {}, bar(bounds, whole), html("span", {}, percent(bounds.estimate, whole))),
  ];
  /** @type {(side: "to" | "from", name: string) => Column<Row>} */
  const side = (side, name) => ({
    kind: "side",
    title: isAccounts ? capital(side) : name,
    cell: (row) => (isAccounts ? volumeOf : rateOf)(sideOf(answer, row, side)),
  });
  /** @type {(side: "in" | "out") => Column<Row> | false | undefined} */
  const direction = (side) =>
    isTwoWay &&
    hasRoom &&
    !hasSides && { kind: "extra", title: capital(side), cell: (row) => rateOf(row.directions?.[side]) };
  const remainder = { estimate: rest, lower: rest, upper: answer.confidence < 1 ? null : rest };

  /** @type {(Column<Row> | false | undefined)[]} */
  const columns = [
    {
      kind: "key",
      title: answer.prefixes ? "Prefix" : capital(noun(answer.by)),
      cell: (row) => keyCell(context, answer, row, isOneKey),
      rest: [swatch(), "Everything else"],
    },
    { kind: "rate", title: isFlows ? "Flows" : "Mean rate", cell: rateOf, rest: rateOf(remainder) },
    (!isAccounts || !rows.every(isExact)) && {
      kind: "bounds",
      title: "Bounds",
      cell: (row) => [range(row, metric, seconds)],
    },
    { kind: "share", title: "Share", cell: shareOf, rest: shareOf(remainder) },
    hasSides && side("to", "Download"),
    hasSides && side("from", "Upload"),
    direction("in"),
    direction("out"),
    !hasSides && {
      kind: "extra",
      title: other === "bytes" ? "Traffic" : "Packets",
      // Only the view's own metric has an upper bound.
      cell: (row) => [
        isExact(row) && !isFlows
          ? rate(row[other], other, seconds)
          : `≥ ${rate(row[other], other, seconds, Math.floor)}`,
      ],
    },
    !isFlows && { kind: "volume", title: "Volume", cell: volumeOf, rest: volumeOf(remainder) },
  ];
  const hasRest = !isOneKey && rest > 0 && rows.every((row) => row.estimate !== null);
  return table({ id: "rows", label: "The top keys", hasRest }, columns, rows, (row) => ({
    "data-key": row.key,
    class: `${colourClass(row.key)}${answer.confidence < 1 ? " sampled" : ""}`,
  }));
}
