// The picture in a chart.

/** @import {Child} from "../base/dom.js" */
/** @import {Metric} from "../base/units.js" */

import { svg } from "../base/dom.js";
import { scaled, withUnit } from "../base/units.js";
import { rateTicks, timeTicks } from "./ticks.js";

/**
 * @typedef {{start: number, end: number}} Span in milliseconds
 * @typedef {Span & {rates: number[], describe: () => Child[]}} Point with a rate for each layer
 * @typedef {object} Model
 * @property {Point[]} points oldest first
 * @property {string[]} layers their classes, from the bottom up
 * @property {Metric} metric
 * @property {boolean} [overlaid] in place of stacked
 * @property {boolean} [sampled]
 * @property {{rate: number, text: string, colour: string}[]} [rules] levels to draw across
 * @property {Span} [mark] a span to outline
 * @property {(span: Span & {grain: number}) => void} [zoom]
 */

/**
 * @param {Model} model
 * @param {{width: number, height: number, em: number}} size with that of its text
 */
export function plot({ points, layers, metric, overlaid, sampled, rules = [], mark }, { width, height, em }) {
  const stacks = points.map(({ rates }) => {
    let sum = 0;
    return [0, ...rates.map((rate) => (overlaid ? rate : (sum += rate)))];
  });
  const levels = rateTicks(
    Math.max(...stacks.map((it) => Math.max(...it)), ...rules.map((it) => it.rate * 1.1)),
  );
  const labels = levels.map((level) => {
    const [digits, prefix] = scaled(level);
    return level === 0 ? "0" : withUnit([String(Number(digits)), prefix], metric);
  });
  const left = em * (0.8 + 0.56 * Math.max(...labels.map((label) => label.length)));
  const [top, floor] = [em, height - 2 * em];
  const [first, last] = [points[0]?.start ?? 0, Math.max(...points.map((it) => it.end))];
  const x = (/** @type {number} */ time) => left + ((width - left) * (time - first)) / (last - first || 1);
  const y = (level = 0) => Number((floor - ((floor - top) * level) / (levels.at(-1) ?? 1)).toFixed(1));

  /** @type {(span: Span) => [number, number]} */
  const edges = ({ start, end }) => {
    const [from, to] = [Math.round(x(start)), Math.round(x(end))];
    return [from, Math.max(to - (to - from > 6 && !overlaid ? 1 : 0), from + 1)];
  };
  /** @type {(span: Span, kind: string) => SVGElement} */
  const column = (span, kind) => {
    const [from, to] = edges(span);
    return svg("rect", { class: kind, x: from, width: to - from, y: top, height: floor - top });
  };
  /** @type {(below: number, above: number) => string} */
  const boxes = (below, above) =>
    points
      .map((point, index) => {
        const [[from, to], stack = []] = [edges(point), stacks[index]];
        return `M${from} ${y(stack[below])}V${y(stack[above])}H${to}V${y(stack[below])}Z`;
      })
      .join("");
  /** @type {(layer: number) => string} */
  const steps = (layer) =>
    points
      .map((point, index) => {
        const [[from, to], before] = [edges(point), points[index - 1]];
        const isJoined = before && from - edges(before)[1] <= 1;
        return `${isJoined ? "L" : "M"}${from} ${y(stacks[index]?.[layer])}H${to}`;
      })
      .join("");

  const ticks = timeTicks(first, last, (width - left) / (7.5 * em)).filter(
    ({ time }) => x(time) < width - 3 * em,
  );
  const hatch = {
    id: "hatch",
    width: 6,
    height: 6,
    patternUnits: "userSpaceOnUse",
    patternTransform: "rotate(45)",
  };
  const shapes = [
    ...levels.flatMap((level, index) => [
      svg("line", { class: "grid", x1: left, x2: width, y1: y(level), y2: y(level) }),
      svg("text", { x: left - 0.6 * em, y: y(level) + em / 3, "text-anchor": "end" }, labels[index]),
    ]),
    ...ticks.map(({ time, text }) =>
      svg("text", { x: x(time), y: height - em / 3, "text-anchor": "middle" }, text),
    ),
    ...layers.flatMap((kind, layer) => [
      svg("path", {
        class: `${overlaid ? "area" : "band"} ${kind}`,
        d: boxes(overlaid ? 0 : layer, layer + 1),
      }),
      overlaid && svg("path", { class: `line ${kind}`, d: steps(layer + 1) }),
    ]),
    sampled && svg("pattern", hatch, svg("rect", { width: 1.5, height: 6 })),
    sampled && svg("path", { class: "hatch", fill: "url(#hatch)", d: boxes(0, layers.length) }),
    // Labels go to opposite ends, since their levels may be close.
    ...rules.flatMap(({ rate, text, colour }, index) => [
      svg("line", { class: `rule ${colour}`, x1: left, x2: width, y1: y(rate), y2: y(rate) }),
      svg(
        "text",
        {
          class: "rule-label",
          x: index ? width : left + 4,
          y: y(rate) - em / 2,
          "text-anchor": index ? "end" : "start",
        },
        text,
      ),
    ]),
    mark && column(mark, "peak"),
  ];
  return { shapes, x, column };
}
