// What an answer is about, and its large figures.

/** @import {Child} from "../../base/dom.js" */
/** @import {Answer, Bounds, Row} from "../../model/documents.js" */

import { stamp, zoneName } from "../../base/time.js";
import { capital, count, isExact, list, percent, rate, UNKNOWN } from "../../base/units.js";
import { keyText } from "../../model/fields.js";
import { certainty, coveredText, directionText, figure, heading } from "../../widgets/card.js";
import { tag } from "../../widgets/keys.js";
import { about, areSidesInBill, sideOf, wholeOf } from "./subject.js";

/** @type {(answer: Answer, followed: Row | undefined, isFiltered: boolean) => string} */
export function titleOf(
  { by, prefixes, metric, interfaces, routers = [], direction, peak },
  followed,
  isFiltered,
) {
  const view = followed
    ? `${by.replace(/\/[\d/]+/g, "")} ${keyText(followed.fields).replace(/^port /, "")}`
    : by + (prefixes ? " prefixes" : "");
  const places = [list(interfaces, 3), routers.length > 2 ? `${routers.length} routers` : list(routers)];
  const place = places.filter(Boolean).join(" of ");
  const parts = [
    `${view} by ${metric}${place && ` on ${place}`}`,
    directionText(direction),
    isFiltered && "filtered",
  ];
  return (
    parts.filter(Boolean).join(", ") +
    (peak ? `: the busiest minute, ${stamp(peak).slice(0, 16)} ${zoneName(peak)}` : "")
  );
}

/** @type {(answer: Answer, isFiltered: boolean) => Child[]} */
function figuresOfAll(answer, isFiltered) {
  const { metric, total, keyed, directions, sample, window } = answer;
  const [amount, sign] = isFiltered ? [keyed, about(answer, sample?.matched_bytes)] : [total, ""];
  const sides = isFiltered || metric === "flows" ? [] : Object.entries(directions ?? {});
  return [
    figure("Traffic", sign + rate(amount.bytes, "bytes", window.seconds)),
    figure("Packets", sign + rate(amount.packets, "packets", window.seconds)),
    sample?.flows && figure("Flows", about(answer, sample.flows) + rate(sample.flows.estimate, "flows", 0)),
    ...(metric === "flows"
      ? []
      : sides.map(([side, it]) => figure(capital(side), rate(it[metric], metric, window.seconds)))),
    isFiltered && metric !== "flows" && figure("Share of all", sign + percent(keyed[metric], total[metric])),
  ];
}

/** @type {(answer: Answer, row: Row) => Child[]} */
function figuresOfKey(answer, row) {
  const { metric, window } = answer;
  /** @type {(name: string, bounds: Bounds | undefined) => Child} */
  const own = (name, bounds) =>
    bounds && figure(name, about(answer, bounds) + rate(bounds.estimate, metric, window.seconds));
  /** @type {(name: string, other: "bytes" | "packets") => Child} */
  const either = (name, other) => {
    if (other === metric) return own(name, row);
    // Only the view's own metric has an upper bound.
    const isAll = isExact(row) && metric !== "flows";
    const text = rate(row[other], other, window.seconds, isAll ? Math.round : Math.floor);
    return figure(name, isAll || text === UNKNOWN ? text : `≥ ${text}`);
  };
  const [to, from] = !areSidesInBill(answer) ? [sideOf(answer, row, "to"), sideOf(answer, row, "from")] : [];
  return [
    either("Traffic", "bytes"),
    either("Packets", "packets"),
    metric === "flows" && figure("Flows", about(answer, row) + count(row.estimate, metric)),
    to ? own("Download", to) : own("In", row.directions?.in),
    from ? own("Upload", from) : own("Out", row.directions?.out),
    figure("Share of all", about(answer, row) + percent(row.estimate, wholeOf(answer, false))),
  ];
}

/** @type {(answer: Answer, followed: Row | undefined, isFiltered: boolean) => HTMLElement} */
export const trafficHeading = (answer, followed, isFiltered) =>
  heading(
    [titleOf(answer, followed, isFiltered), followed?.label && " ", followed && tag(followed)],
    [coveredText(answer.window), " ", answer.window.start && certainty(answer)],
    followed ? figuresOfKey(answer, followed) : figuresOfAll(answer, isFiltered),
  );
