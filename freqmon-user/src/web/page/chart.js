// The top keys over time, stacked under the remainder, with a cursor that reads out each point's bounds.

/** @import {Answer, Covered, Point, Series} from "./api.js" */

import { fill, find, findAs, html, svg } from "./dom.js";
import { colourClass, describe, swatch, tag } from "./keys.js";
import { clock, day, period, perSecond, range, rate, scaled, withUnit } from "./units.js";

const MARGIN = { top: 10, bottom: 22 };
const LABEL_CHARACTER_WIDTH = 6.6;
const TIME_LABEL_SPACING = 64;
const [MINUTE, HOUR, DAY] = [60, 3600, 86_400];
const TIME_STEPS = [
  1,
  2,
  5,
  10,
  15,
  30,
  MINUTE,
  2 * MINUTE,
  5 * MINUTE,
  10 * MINUTE,
  15 * MINUTE,
  30 * MINUTE,
  HOUR,
  3 * HOUR,
  6 * HOUR,
  12 * HOUR,
  DAY,
  2 * DAY,
  7 * DAY,
  30 * DAY,
  90 * DAY,
  365 * DAY,
];

const frame = find("#chart");
const picture = findAs("#chart svg", SVGSVGElement);
const readout = find("#readout");

/** @type {Series | undefined} */
let series;
/** @type {Covered | undefined} */
let marked;
/**
 * A pointer stays at its place as the chart moves under it; the keyboard stays at its time.
 * @typedef {{x: number} | {time: number} | undefined} Cursor
 */
/** @type {Cursor} */
let cursor;

/**
 * @param {Series | Error} outcome
 * @param {Covered} [mark] a span to outline
 */
export function showChart(outcome, mark) {
  series = outcome instanceof Error ? undefined : outcome;
  marked = mark;
  frame.hidden = !series?.points.length;
  find("#no-chart").hidden = !(outcome instanceof Error);
  fill(find("#no-chart"), outcome instanceof Error && `No chart: ${outcome.message}`);
  draw();
}

/** @param {Point} point */
const middle = ({ start, end }) => (Date.parse(start) + Date.parse(end)) / 2;

/**
 * @param {Point[]} points
 * @param {(point: Point) => number} distance
 */
const nearest = (points, distance) =>
  points.reduce((best, it) => (Math.abs(distance(it)) < Math.abs(distance(best)) ? it : best));

/**
 * Round values from 0 to at least `most`.
 * @param {number} most
 */
function rateTicks(most) {
  const power = 10 ** Math.floor(Math.log10((most || 4) / 5));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((step) => step * 5 >= most) ?? power;
  return Array.from({ length: Math.max(Math.ceil(most / step), 1) + 1 }, (_, index) => index * step);
}

/**
 * Round local times, and their labels.
 * @param {number} first
 * @param {number} last
 * @param {number} room for this many
 */
function timeTicks(first, last, room) {
  const seconds = TIME_STEPS.find((step) => step * 1000 * room >= last - first) ?? (last - first) / 1000;
  const [step, offset] = [seconds * 1000, new Date(last).getTimezoneOffset() * 60_000];
  const ticks = [];
  for (let time = Math.ceil((first - offset) / step) * step + offset; time <= last; time += step) {
    const text = seconds < MINUTE ? clock(time) : clock(time).slice(0, 5);
    ticks.push({ time, text: seconds >= DAY || text === "00:00" ? day(time + HOUR * 1000) : text });
  }
  return ticks;
}

function draw() {
  const { width, height } = frame.getBoundingClientRect();
  if (!series?.points.length || width === 0) return;
  const { points, answer } = series;
  const { rows, metric } = answer;

  const stacks = points.map(({ values, remainder, seconds }) => {
    let sum = 0;
    return [0, ...values.map((it) => it.estimate ?? 0), remainder].map(
      (amount) => (sum += perSecond(amount, metric, seconds)),
    );
  });
  const levels = rateTicks(Math.max(...stacks.flat()));
  const labels = levels.map((level) => {
    const [digits, prefix] = scaled(level);
    return level === 0 ? "0" : withUnit([String(Number(digits)), prefix], metric).join(" ");
  });
  const left = 8 + LABEL_CHARACTER_WIDTH * Math.max(...labels.map((label) => label.length));
  const floor = height - MARGIN.bottom;
  const times = points.flatMap(({ start, end }) => [Date.parse(start), Date.parse(end)]);
  const [first, last] = [times.reduce((a, b) => Math.min(a, b)), times.reduce((a, b) => Math.max(a, b))];
  const x = (/** @type {number} */ time) => left + ((width - left) * (time - first)) / (last - first || 1);
  const y = (/** @type {number} */ level) => floor - ((floor - MARGIN.top) * level) / (levels.at(-1) ?? 1);

  /** @type {(start: string, end: string) => [number, number]} */
  const edges = (start, end) => {
    const [from, to] = [Math.round(x(Date.parse(start))), Math.round(x(Date.parse(end)))];
    return [from, Math.max(to - (to - from > 6 ? 1 : 0), from + 1)];
  };
  /** @type {(start: string, end: string, kind: string) => Element} */
  const column = (start, end, kind) => {
    const [from, to] = edges(start, end);
    return svg("rect", { class: kind, x: from, width: to - from, y: MARGIN.top, height: floor - MARGIN.top });
  };
  const bands = [...rows.map((row) => colourClass(row.key)), "remainder"].map((kind, layer) => {
    const boxes = points.map(({ start, end }, index) => {
      const [from, to] = edges(start, end);
      const [bottom = 0, top = 0] = stacks[index]?.slice(layer) ?? [];
      return `M${from} ${y(bottom).toFixed(1)}V${y(top).toFixed(1)}H${to}V${y(bottom).toFixed(1)}Z`;
    });
    return svg("path", { class: `band ${kind}`, d: boxes.join("") });
  });

  const at = cursor;
  const chosen =
    at && nearest(points, (point) => ("x" in at ? x(middle(point)) - at.x : middle(point) - at.time));
  const ticks = timeTicks(first, last, (width - left) / TIME_LABEL_SPACING).filter(
    ({ time }) => x(time) < width - 26,
  );
  fill(
    picture,
    ...levels.flatMap((level, index) => [
      svg("line", { class: "grid", x1: left, x2: width, y1: y(level), y2: y(level) }),
      svg("text", { x: left - 8, y: y(level) + 4, "text-anchor": "end" }, labels[index]),
    ]),
    ...ticks.map(({ time, text }) =>
      svg("text", { x: x(time), y: height - 4, "text-anchor": "middle" }, text),
    ),
    ...bands,
    marked?.start && marked.end && column(marked.start, marked.end, "peak"),
    chosen && column(chosen.start, chosen.end, "cursor"),
  );

  readout.hidden = !chosen;
  if (chosen) {
    readOut(answer, chosen);
    const [from, to] = edges(chosen.start, chosen.end);
    const beside = from > width / 2 ? from - readout.offsetWidth - 10 : to + 10;
    readout.style.left = `${Math.max(Math.min(beside, width - readout.offsetWidth), 0)}px`;
  }
}

/**
 * @param {Answer} answer
 * @param {Point} point
 */
function readOut({ rows, metric }, { start, end, seconds, total, values, remainder }) {
  /** @type {(colour: string, name: import("./dom.js").Child[], amount: number | null, bounds?: string) => Element} */
  const line = (colour, name, amount, bounds) =>
    html(
      "tr",
      { class: colour },
      html("td", { class: "key" }, swatch(), ...name),
      html("td", { class: "rate" }, rate(amount, metric, seconds)),
      html("td", { class: "bounds" }, bounds),
    );
  const lines = rows.map((row, index) => {
    const bounds = values[index];
    return (
      bounds &&
      line(
        colourClass(row.key),
        [describe(row.fields), tag(row.label)],
        bounds.estimate,
        range(bounds, metric, seconds),
      )
    );
  });
  fill(
    readout,
    html("p", { class: "quiet" }, `${period(start, end)} · ${rate(total[metric], metric, seconds)} in all`),
    html("table", {}, html("tbody", {}, ...lines, line("", ["Everything else"], remainder))),
  );
}

/** @param {Cursor} place */
function moveCursor(place) {
  cursor = place;
  // A screen reader follows the keyboard, and is spared the pointer.
  readout.ariaLive = place && "time" in place ? "polite" : "off";
  draw();
}

for (const kind of /** @type {const} */ (["pointerdown", "pointermove"])) {
  frame.addEventListener(kind, ({ clientX }) =>
    moveCursor({ x: clientX - frame.getBoundingClientRect().left }),
  );
}
// A finger leaves when it is lifted, which is when its owner starts to read.
frame.addEventListener("pointerleave", ({ pointerType }) => pointerType === "touch" || moveCursor(undefined));
frame.addEventListener("blur", () => moveCursor(undefined));
frame.addEventListener("keydown", (event) => {
  if (event.key === "Escape") moveCursor(undefined);
  const [points, at] = [series?.points ?? [], cursor];
  if (points.length === 0 || event.altKey || event.ctrlKey || event.metaKey) return;
  const now =
    at && "time" in at ? points.indexOf(nearest(points, (point) => middle(point) - at.time)) : points.length;
  const next = { ArrowLeft: now - 1, ArrowRight: now + 1, Home: 0, End: points.length }[event.key];
  const point = next === undefined ? undefined : points[Math.max(Math.min(next, points.length - 1), 0)];
  if (!point) return;
  event.preventDefault();
  moveCursor({ time: middle(point) });
});
new ResizeObserver(draw).observe(frame);
