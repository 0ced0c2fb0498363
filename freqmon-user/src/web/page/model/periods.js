// Spans of time: those with a name, those that are typed, and those that are dragged.

/** @import {Question} from "./question.js" */
/** @import {Site} from "./site.js" */
/** @typedef {{name: string, from: string, to: string}} Period the dates are in the page's zone */

import { date, DAY, fixed, isFixed, MINUTE, now, SECOND, zone, zoneName } from "../base/time.js";
import { changed, isPast, withSpan } from "./question.js";
import { hasEnded, hasHistory } from "./site.js";

const MONTHS = 13;

/** @returns {Period[]} */
export function namedPeriods() {
  const today = new Date(date(now()));
  const day = (/** @type {number} */ later) => fixed(today.getTime() + later * DAY).slice(0, 10);
  const month = (/** @type {number} */ later) =>
    Date.UTC(today.getUTCFullYear(), today.getUTCMonth() + later);
  const monday = -((today.getUTCDay() + 6) % 7);
  const months = Array.from({ length: MONTHS }, (_, back) => ({
    name:
      ["This month", "Last month"][back] ??
      new Date(month(-back)).toLocaleDateString("en", { month: "long", year: "numeric", timeZone: "UTC" }),
    from: fixed(month(-back)).slice(0, 10),
    to: fixed(month(1 - back)).slice(0, 10),
  }));
  return [
    { name: "Today", from: day(0), to: day(1) },
    { name: "Yesterday", from: day(-1), to: day(0) },
    { name: "This week", from: day(monday), to: day(monday + 7) },
    { name: "Last week", from: day(monday - 7), to: day(monday) },
    ...months,
  ];
}

/** @type {(question: Question, name: string) => Question} */
export function inPeriod(question, name) {
  const period = namedPeriods().find((it) => it.name === name);
  if (!period) return question;
  return withSpan(question, {
    from: period.from,
    to: period.to,
    timezone: zone(),
    peak: question.get("peak"),
  });
}

/**
 * A percentile of the last minute says nothing, so an account opens on a span that is long enough for a bill.
 * @type {(question: Question, site: Site) => Question}
 */
export function inBillingSpan(question, site) {
  const window = question.get("window") ?? "";
  // A daemon answers `all` from its memory, which has no five-minute samples.
  const isLong = /^(\d+d|24h)$/.test(window) || (window === "all" && !site.history);
  if (isPast(question) || isLong) return changed(question, { peak: null });
  return hasHistory(site) && !hasEnded(site)
    ? inPeriod(question, "This month")
    : withSpan(question, { window: "all" });
}

/**
 * The question with a time that was typed into From or To, as the page shows times or as the commands take them.
 * @type {(question: Question, end: string, typed: string) => Question}
 */
export function withTypedTime(question, end, typed) {
  const [first = "", last] = typed.split(" – ");
  if (last) return withTypedTime(withTypedTime(question, "from", first), "to", last);

  const from = question.get("from") ?? "";
  const day = isFixed(from) ? date(from) : /^\d{4}-\d\d-\d\d/.exec(from)?.[0];
  const [time = "", name] = typed.split(/ (?=[A-Z]{3,5}(?:[+-][\d:]+)?$)/);
  const isUtc = name === "UTC" && zone() !== "UTC";
  const ownNames = [0, 182 * DAY].map((later) => zoneName(now() + later));
  let text = isUtc || ownNames.includes(name ?? "") ? time : typed;
  // A time of day that is read off the screen is of the day on the screen.
  const isOneDay = day === date(Date.parse(question.get("to") ?? "") - SECOND || now());
  if (/^\d\d?:\d\d(:\d\d)?$/.test(text) && day && (isOneDay || (end === "to" && day !== date(now() - DAY)))) {
    text = `${day} ${text}`;
  }
  return changed(question, {
    window: null,
    [end]: text || (end === "to" ? "now" : null),
    timezone: isUtc ? "UTC" : zone(),
  });
}

/**
 * The question for some of a chart's points, with ends as round as the points allow.
 * @param {Question} question
 * @param {{start: number, end: number, grain: number}} points with the length of the chart's longest
 * @param {boolean} isByClock whether the stored parts are minutes of the clock
 */
export function zoomed(question, { start, end, grain }, isByClock) {
  const unit = isByClock && grain > 0.9 * MINUTE ? MINUTE : grain > 0.9 * SECOND ? SECOND : 1;
  // An interval ends a little after the clock's second or minute does.
  const jitter = unit / 20;
  const from = Math.floor((start + jitter) / unit) * unit;
  const to = Math.max(Math.ceil((end - jitter) / unit) * unit, from + unit);
  return withSpan(question, { from: fixed(from), to: fixed(to) });
}
