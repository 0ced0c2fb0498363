// Figures as people read them, in the terminal's units.

/**
 * @typedef {"bytes" | "packets" | "flows"} Metric
 * @typedef {{lower: number | null, upper: number | null}} Range
 * @typedef {(value: number) => number} Rounding
 */

const PREFIXES = ["", "k", "M", "G", "T", "P", "E"];
export const UNKNOWN = "–";

/**
 * Three significant digits, and a decimal prefix.
 * @param {number} value
 * @param {Rounding} round a bound is rounded outwards, so that it stays true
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
 * In bit/s or packet/s. Distinct flows have no rate, and stay a count.
 * @type {(amount: number, metric: Metric, seconds: number) => number}
 */
export function perSecond(amount, metric, seconds) {
  if (metric === "flows") return amount;
  return seconds > 0 ? (amount * (metric === "bytes" ? 8 : 1)) / seconds : 0;
}

/** @type {(figure: [string, string], metric: Metric) => string} */
export function withUnit([digits, prefix], metric) {
  if (metric === "bytes") return `${digits} ${prefix}bit/s`;
  return `${digits}${prefix} ${metric === "packets" ? "packet/s" : digits + prefix === "1" ? "flow" : "flows"}`;
}

/**
 * For a value that is in bit/s or packet/s already.
 * @type {(value: number | null | undefined, metric: Metric, round?: Rounding) => string}
 */
export const speed = (value, metric, round) =>
  typeof value === "number" ? withUnit(scaled(value, round), metric) : UNKNOWN;

/** @type {(amount: number | null, metric: Metric, seconds: number, round?: Rounding) => string} */
export function rate(amount, metric, seconds, round) {
  if (amount === null || (seconds === 0 && metric !== "flows")) return UNKNOWN;
  return speed(perSecond(amount, metric, seconds), metric, round);
}

/** @type {(number: number, noun: string) => string} */
export const plural = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

/**
 * With every digit.
 * @type {(amount: number | null, metric: Metric) => string}
 */
export const count = (amount, metric) => (amount === null ? UNKNOWN : plural(amount, metric.slice(0, -1)));

/** @type {(amount: number | null, metric: Metric, round?: Rounding) => string} */
export const volume = (amount, metric, round) =>
  amount !== null && metric === "bytes" ? `${scaled(amount, round).join(" ")}B` : count(amount, metric);

/** @type {(part: number | null, whole: number) => string} */
export const percent = (part, whole) =>
  part === null || !whole ? UNKNOWN : `${((100 * part) / whole).toFixed(1)}%`;

/** @param {Range} bounds */
export const isExact = ({ lower, upper }) => lower !== null && lower === upper;

/**
 * Where the true rate lies: `11.9 – 12.4 Mbit/s`.
 * @type {(bounds: Range, metric: Metric, seconds: number) => string}
 */
export function range(bounds, metric, seconds) {
  if (isExact(bounds)) return "exact";
  const least = rate(bounds.lower, metric, seconds, Math.floor);
  const most = rate(bounds.upper, metric, seconds, Math.ceil);
  if (bounds.upper === null) return least === UNKNOWN ? "no bounds" : `≥ ${least}`;
  if (!bounds.lower) return `≤ ${most}`;
  const [digits, unit] = least.split(" ");
  return `${most.endsWith(` ${unit}`) ? digits : least} – ${most}`;
}

/** @type {(bounds: Range, metric: Metric, seconds: number) => string} */
export const rateOrRange = (bounds, metric, seconds) =>
  isExact(bounds) ? rate(bounds.lower, metric, seconds) : range(bounds, metric, seconds);

/**
 * `500M` or `1.5 Gbit/s`, in bit/s.
 * @param {string} text
 */
export function parseSpeed(text) {
  const [, digits, prefix = ""] = /^\s*(\d+\.?\d*)\s*([kmgt]?)(bit\/s|bps|bit)?\s*$/i.exec(text) ?? [];
  return (
    Number(digits) * 1000 ** PREFIXES.findIndex((it) => it.toLowerCase() === prefix.toLowerCase()) ||
    undefined
  );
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

/**
 * The first few names, and how many more there are.
 * @param {string[]} names
 */
export const list = (names, most = 4) =>
  names.slice(0, most).join(", ") + (names.length > most ? ` and ${names.length - most} more` : "");

/** @param {string} text */
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
