// What an answer is about, and its totals.

/** @import {Answer, Metric} from "./api.js" */

import { fill, find, html } from "./dom.js";
import { duration, list, period, perSecond, scaled, withUnit } from "./units.js";

/** @param {Answer} answer */
export function showOverview(answer) {
  const { metric, total, directions, interfaces } = answer;
  const { start, end, seconds } = answer.window;
  const view = `${answer.by}${answer.prefixes ? " prefixes" : ""} by ${metric}`;
  const direction = answer.direction === "both" ? "in and out" : answer.direction;
  const title = `${view}${interfaces.length > 0 ? ` on ${list(interfaces)}` : ""}, ${direction}`;
  document.title = `${title} · ${location.hostname} · freqmon`;
  fill(find("#title"), title);

  const zone = new Intl.DateTimeFormat("en-GB", { timeZoneName: "short" })
    .formatToParts(new Date(end ?? Date.now()))
    .at(-1);
  fill(
    find("#covered"),
    start && end
      ? `${period(start, end)} ${zone?.value} · ${duration(seconds)}`
      : "Nothing has been counted in this span",
  );

  /** @type {(name: string, amount: number, metric: Metric) => Element} */
  const figure = (name, amount, metric) => {
    const [digits, unit] = withUnit(scaled(perSecond(amount, metric, seconds)), metric);
    return html("div", {}, html("dt", {}, name), html("dd", {}, `${digits} `, html("small", {}, unit)));
  };
  fill(
    find("#figures"),
    figure("Traffic", total.bytes, "bytes"),
    figure("Packets", total.packets, "packets"),
    directions && figure("In", directions.in[metric], metric),
    directions && figure("Out", directions.out[metric], metric),
  );
}
