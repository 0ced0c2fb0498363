// An answer's rows with their bounds, and what it says of every other key.

/** @import {Answer, Bounds, Row} from "./api.js" */
/** @import {Child} from "./dom.js" */

import { changed } from "./api.js";
import { fill, find, html } from "./dom.js";
import { colourClass, describe, noun, swatch, tag } from "./keys.js";
import { isExact, list, period, range, rate, volume } from "./units.js";

/**
 * Solid up to the lower bound, and pale up to the upper.
 * @param {Bounds} bounds
 * @param {number} total
 */
function shareBar({ estimate, lower, upper }, total) {
  /** @type {(amount: number | null, kind: string) => Element} */
  const part = (amount, kind) => {
    const element = html("i", { class: kind });
    element.style.width = `${(100 * (amount ?? 0)) / (total || 1)}%`;
    return element;
  };
  const share = estimate === null || total === 0 ? "–" : `${((100 * estimate) / total).toFixed(1)}%`;
  const bar = html("div", { class: "bar" }, part(upper, "perhaps"), part(lower, "surely"));
  return html("div", {}, bar, html("span", {}, share));
}

/**
 * @param {Answer} answer
 * @param {URLSearchParams} question
 * @param {Row} row
 */
function keyCell(answer, question, row) {
  // Each length of prefix is a view of its own, in which a row is more than what it adds to its children.
  const href = `?${changed(question, { by: answer.by, value: row.key, over: null })}`;
  const name = html(
    "a",
    answer.prefixes ? {} : { href, title: "Follow this key alone" },
    describe(row.fields),
  );
  const doubt =
    !row.certain &&
    !question.has("value") &&
    html("span", { class: "doubt", title: "Uncertain: see below" }, "?");
  return [swatch(), name, tag(row.label), doubt];
}

/**
 * @param {Answer} answer
 * @param {URLSearchParams} question
 */
export function showTable(answer, question) {
  const {
    metric,
    rows,
    window: { seconds },
  } = answer;
  const total = answer.total[metric];
  const other = metric === "bytes" ? "packets" : "bytes";
  const remainder = Math.max(total - rows.reduce((sum, row) => sum + (row.estimate ?? 0), 0), 0);
  const isTwoWay = answer.directions && answer.directions.in.packets > 0 && answer.directions.out.packets > 0;
  // A key with both addresses is long, and shows its direction by itself.
  const hasRoom = !(rows[0]?.fields.src && rows[0].fields.dst);
  const capital = (/** @type {string} */ text) => text.charAt(0).toUpperCase() + text.slice(1);

  /** @typedef {{kind: string, title: string, cell: (row: Row) => Child[], rest?: Child[]}} Column */
  /** @type {(side: "in" | "out") => Column} */
  const direction = (side) => ({
    kind: "extra",
    title: capital(side),
    cell: (row) => [rate(row.directions?.[side].estimate ?? null, metric, seconds)],
  });
  /** @type {Column[]} */
  const columns = [
    {
      kind: "key",
      title: capital(noun(answer)),
      cell: (row) => keyCell(answer, question, row),
      rest: [swatch(), "Everything else"],
    },
    {
      kind: "rate",
      title: "Mean rate",
      cell: (row) => [rate(row.estimate, metric, seconds)],
      rest: [rate(remainder, metric, seconds)],
    },
    { kind: "bounds", title: "Bounds", cell: (row) => [range(row, metric, seconds)] },
    {
      kind: "share",
      title: "Share",
      cell: (row) => [shareBar(row, total)],
      rest: [shareBar({ estimate: remainder, lower: remainder, upper: remainder }, total)],
    },
    ...(isTwoWay && hasRoom ? [direction("in"), direction("out")] : []),
    // Only the view's own metric has an upper bound.
    {
      kind: "extra",
      title: other === "bytes" ? "Traffic" : "Packets",
      cell: (row) => [
        isExact(row) ? rate(row[other], other, seconds) : `≥ ${rate(row[other], other, seconds, Math.floor)}`,
      ],
    },
    {
      kind: "extra",
      title: "Volume",
      cell: (row) => [volume(row.estimate, metric)],
      rest: [volume(remainder, metric)],
    },
  ];
  /** @type {(colour: string, content: (column: Column) => Child[]) => Element} */
  const line = (colour, content) =>
    html("tr", { class: colour }, ...columns.map((it) => html("td", { class: it.kind }, ...content(it))));
  fill(
    find("#rows"),
    html(
      "thead",
      {},
      html("tr", {}, ...columns.map(({ kind, title }) => html("th", { class: kind, scope: "col" }, title))),
    ),
    html("tbody", {}, ...rows.map((row) => line(colourClass(row.key), (column) => column.cell(row)))),
    remainder > 0 &&
      rows.every((row) => row.estimate !== null) &&
      html(
        "tfoot",
        {},
        line("", (column) => column.rest ?? []),
      ),
  );
  fill(find("#footnotes"), ...footnotes(answer, question));
}

/**
 * @param {Answer} answer
 * @param {URLSearchParams} question
 * @returns {Child[]}
 */
function footnotes(answer, question) {
  const {
    metric,
    rows,
    unlisted_max: most,
    gaps = [],
    left_out: leftOut = [],
    window: { seconds },
  } = answer;
  const others = `No ${rows.length > 0 ? "other " : ""}${noun(answer)} had`;
  const bound = most
    ? `more than ${rate(most, metric, seconds, Math.ceil)} (${volume(most, metric, Math.ceil)})`
    : "any traffic";
  const skipped = Object.entries(answer.skipped).map(
    ([reason, { packets }]) => `${volume(packets, "packets")} ${reason}`,
  );
  const doubt =
    answer.threshold === undefined
      ? "one that is not listed may have had more"
      : "it may not be over the threshold";
  const notes = [
    answer.algorithm !== "frequent" &&
      `Confidence ${answer.confidence}: ${answer.algorithm} assumes ${answer.assumes}.`,
    rows.some((row) => !row.certain) &&
      !question.has("value") &&
      `? marks an uncertain ${noun(answer)}: ${doubt}.`,
    answer.threshold !== undefined && !answer.complete && "The list may be incomplete.",
    answer.prefixes &&
      "Each prefix is counted without the listed prefixes inside it. The chart shows the longest ones.",
    percentiles(answer),
    gaps.length > 0 &&
      `Nothing is stored for ${list(
        gaps.map(({ start, end }) => period(start, end)),
        3,
      )}.`,
    skipped.length > 0 && `In the total, but without a key: ${skipped.join(", ")}.`,
    leftOut.length > 0 && `Left out, as stacked on other watched interfaces: ${list(leftOut)}.`,
    ...(answer.warnings ?? []).map((warning) => `Warning: ${warning}.`),
  ];
  return [
    most !== null && html("p", { class: "guarantee" }, `${others} ${bound}.`),
    ...notes.map((note) => note && html("p", {}, note)),
    question.has("value") && drillDown(answer),
    question.has("value") &&
      html("p", {}, html("a", { href: `?${changed(question, { value: null })}` }, "Back to the top keys")),
  ];
}

/** @param {Answer} answer */
function percentiles({ metric, usage, link_usage: link }) {
  const seconds = 300;
  const figures = Object.entries(usage ?? link ?? {}).flatMap(([side, { p95 }]) => {
    if (!p95) return [];
    return `${isExact(p95) ? rate(p95.lower, metric, seconds) : range(p95, metric, seconds)} ${side}`;
  });
  return (
    figures.length > 0 && `95th percentile of ${usage ? "this key" : "the link"}: ${figures.join(", ")}.`
  );
}

/**
 * The page only reads, so it shows the command that counts one key's traffic apart.
 * @param {Answer} answer
 */
function drillDown({ rows: [row], interfaces }) {
  if (!row || row.fields.account !== undefined || interfaces.length === 0 || interfaces.length > 8)
    return null;
  const quoted = (/** @type {string} */ word) =>
    /^[\w./:=+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
  const words = [
    ...interfaces.map((name) => `--iface ${quoted(name)}`),
    ...Object.entries(row.fields).map(([name, value]) => `--only ${name}=${value}`),
    `--by ${row.fields.sport === undefined ? "proto+sport" : "pair"} --for 5s`,
  ];
  return html(
    "p",
    {},
    "To see what its traffic is made of now:",
    html("code", {}, `sudo freqmon top ${words.join(" ")}`),
  );
}
