// Figures and times as people read them, in the terminal's units.

/** @import {Metric, Range} from "./api.js" */

const PREFIXES = ["", "k", "M", "G", "T", "P", "E"];

/**
 * Three significant digits, and a decimal prefix.
 * @param {number} value
 * @param {(value: number) => number} round a bound is rounded outwards, so that it stays true
 * @returns {[string, string]}
 */
export function scaled(value, round = Math.round) {
  const step = value > 0 ? 10 ** (Math.floor(Math.log10(value)) - 2) : 1;
  const rounded = round(Number((value / step).toPrecision(14))) * step;
  const power = Math.min(Math.max(Math.floor(Math.log10(rounded) / 3), 0), PREFIXES.length - 1);
  const digits = (rounded / 1000 ** power).toPrecision(3);
  return [power === 0 ? String(Number(digits)) : digits, PREFIXES[power] ?? ""];
}

/**
 * In bit/s or packet/s.
 * @param {number} amount
 * @param {Metric} metric
 * @param {number} seconds
 */
export const perSecond = (amount, metric, seconds) =>
  seconds > 0 ? (amount * (metric === "bytes" ? 8 : 1)) / seconds : 0;

/**
 * The figure and its unit, apart.
 * @param {[string, string]} figure
 * @param {Metric} metric
 * @returns {[string, string]}
 */
export const withUnit = ([digits, prefix], metric) =>
  metric === "bytes" ? [digits, `${prefix}bit/s`] : [digits + prefix, "packet/s"];

/**
 * @param {number | null} amount
 * @param {Metric} metric
 * @param {number} seconds
 * @param {(value: number) => number} [round]
 */
export function rate(amount, metric, seconds, round) {
  return amount === null
    ? "–"
    : withUnit(scaled(perSecond(amount, metric, seconds), round), metric).join(" ");
}

/**
 * @param {number | null} amount
 * @param {Metric} metric
 * @param {(value: number) => number} [round]
 */
export function volume(amount, metric, round) {
  if (amount === null) return "–";
  return metric === "bytes"
    ? `${scaled(amount, round).join(" ")}B`
    : `${amount.toLocaleString("en")} packet${amount === 1 ? "" : "s"}`;
}

/** @param {Range} bounds */
export const isExact = ({ lower, upper }) => lower !== null && lower === upper;

/**
 * Where the true rate lies: `11.9 – 12.4 Mbit/s`.
 * @param {Range} bounds
 * @param {Metric} metric
 * @param {number} seconds
 */
export function range(bounds, metric, seconds) {
  if (isExact(bounds)) return "exact";
  const least = rate(bounds.lower, metric, seconds, Math.floor);
  const most = rate(bounds.upper, metric, seconds, Math.ceil);
  if (bounds.upper === null) return bounds.lower === null ? "no bounds" : `≥ ${least}`;
  if (!bounds.lower) return `≤ ${most}`;
  const [digits, unit] = least.split(" ");
  return `${most.endsWith(` ${unit}`) ? digits : least} – ${most}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  /** @type {[number, string][]} */
  const units = [
    [86_400, "days"],
    [3600, "h"],
    [60, "min"],
  ];
  const [size, name] = units.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Number((seconds / size).toFixed(1))} ${name}`;
}

/** @param {string | number} time */
export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");

/** @param {string | number} time */
export const day = (time) => new Date(time).toLocaleDateString("en-GB", { day: "numeric", month: "short" });

/**
 * In the browser's time zone, with the day unless that is today.
 * @param {string} start
 * @param {string} end
 */
export function period(start, end) {
  const [first, last, today] = [start, end, Date.now()].map((time) => new Date(time).toDateString());
  const from = first === today && last === today ? "" : `${day(start)} `;
  return `${from}${clock(start)} – ${last === first ? "" : `${day(end)} `}${clock(end)}`;
}

/**
 * The first few names, and how many more there are.
 * @param {string[]} names
 */
export function list(names, most = 4) {
  return names.slice(0, most).join(", ") + (names.length > most ? ` and ${names.length - most} more` : "");
}
