// Times in the page's one zone, which is the browser's or UTC. All that is shown here can be typed back.

import { setting } from "./settings.js";

/** @typedef {string | number} Time RFC 3339, or milliseconds since 1970 */

export const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
export const BROWSER_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;

let serverAhead = 0;

/** By the server's clock, which the browser's may not agree with. */
export const now = () => Date.now() + serverAhead;

/** @param {string} time */
export function setNow(time) {
  serverAhead = Date.parse(time) - Date.now();
}

export const zone = () => (setting("zone") === "UTC" ? "UTC" : BROWSER_ZONE);

/**
 * In milliseconds east of UTC.
 * @param {Time} time
 */
export const offset = (time) => (zone() === "UTC" ? 0 : -new Date(time).getTimezoneOffset() * MINUTE);

/** @param {Time} time */
export const zoneName = (time) =>
  new Intl.DateTimeFormat("en-US", { timeZone: zone(), timeZoneName: "short" })
    .formatToParts(new Date(time))
    .find((part) => part.type === "timeZoneName")?.value ?? zone();

/**
 * `2026-01-05 14:30:00`.
 * @param {Time} time
 */
export const stamp = (time) =>
  new Date(new Date(time).getTime() + offset(time)).toISOString().slice(0, 19).replace("T", " ");

/** @param {Time} time */
export const date = (time) => stamp(time).slice(0, 10);

/** @param {Time} time */
export const clock = (time) => stamp(time).slice(11);

/**
 * With the zone, and with the date unless that is today's.
 * @param {Time} time
 */
export const moment = (time) => `${date(time) === date(now()) ? clock(time) : stamp(time)} ${zoneName(time)}`;

/** @type {(start: Time, end: Time) => string} */
export function period(start, end) {
  const [first, last] = [zoneName(start), zoneName(end)];
  const until = date(start) === date(end) ? clock(end) : stamp(end);
  return `${stamp(start)}${first === last ? "" : ` ${first}`} – ${until} ${last}`;
}

/**
 * For an address.
 * @param {Time} time
 */
export const fixed = (time) => new Date(time).toISOString().replace(".000", "");

/** @param {string} text */
export const isFixed = (text) => /^\d{4}-\d\d-\d\dT[\d:.]+Z$/.test(text) && !Number.isNaN(Date.parse(text));
