// Round values for a chart's axes.

import { clock, date, DAY, HOUR, MINUTE, offset, SECOND } from "../base/time.js";

const TIME_STEPS = [
  ...[1, 2, 5, 10, 15, 30].flatMap((count) => [count * SECOND, count * MINUTE]),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR),
  ...[1, 2, 7, 14, 30, 90, 365].map((count) => count * DAY),
].sort((a, b) => a - b);

/**
 * From 0 to at least `most`.
 * @param {number} most
 */
export function rateTicks(most) {
  if (most === 0) return [0, 1];
  const power = 10 ** Math.floor(Math.log10(most / 5));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((step) => step * 5 >= most) ?? power;
  return Array.from({ length: Math.max(Math.ceil(most / step), 1) + 1 }, (_, index) => index * step);
}

/**
 * In the page's zone, with their labels.
 * @param {number} first
 * @param {number} last
 * @param {number} room for this many
 */
export function timeTicks(first, last, room) {
  const step = TIME_STEPS.find((step) => step * room >= last - first) ?? last - first;
  const ticks = [];
  for (let local = Math.ceil((first + offset(first)) / step) * step; ; local += step) {
    const time = local - offset(local - offset(first));
    if (time > last || step === 0) return ticks;
    const isDay = step >= DAY || local % DAY === 0;
    ticks.push({ time, text: isDay ? date(time) : clock(time).slice(0, step < MINUTE ? 8 : 5) });
  }
}
