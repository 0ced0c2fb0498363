// Which alerts matter most, and the questions that lead on from one.

/** @import {Alert, Incident, Subject} from "./documents.js" */
/** @import {Site} from "./site.js" */

import { fixed, MINUTE, now } from "../base/time.js";
import { routerPattern } from "./filter.js";
import { changed } from "./question.js";

/** @param {Alert} alert */
const share = ({ estimate, upper, total }) => (estimate ?? upper ?? 0) / (total || 1);

/** @param {Alert} alert */
const strength = ({ over, level }) => 2 * Number(over) + Number(level === "certain");

/** @param {Alert} alert */
const second = ({ since }) => Math.floor(Date.parse(since ?? "") / 1000) || 0;

/**
 * The worst, which is the largest of those that surely hold now, and then the newest first.
 * @param {Alert[]} alerts
 */
export function ranked(alerts) {
  const newest = alerts.toSorted(
    (a, b) => Number(b.over) - Number(a.over) || second(b) - second(a) || share(b) - share(a),
  );
  // Shares are compared in tenths, so that two alike do not change places at every refresh.
  const tenths = (/** @type {Alert} */ alert) => Math.round(10 * share(alert));
  const [worst] = newest.toSorted((a, b) => strength(b) - strength(a) || tenths(b) - tenths(a));
  return worst ? [worst, ...newest.filter((alert) => alert !== worst)] : [];
}

/**
 * An incident does not know its share of the link, so the worst is the fastest of each metric. Then the newest first.
 * @param {Incident[]} incidents oldest first
 */
export function rankedIncidents(incidents) {
  const newest = incidents.toReversed();
  const latestRate = (/** @type {Incident} */ { rates }) => rates.findLast((rate) => rate !== null) ?? 0;
  const fastest = newest.toSorted((a, b) => latestRate(b) - latestRate(a));
  const worst = ["bytes", "packets"].flatMap((metric) => fastest.find((it) => it.metric === metric) ?? []);
  return [...new Set([...worst, ...newest])];
}

/**
 * The page of an alert's or an incident's course and filter.
 * @param {Alert | Incident} it
 */
export const incidentQuestion = (it) =>
  changed(new URLSearchParams(), "id" in it ? { incident: it.id } : { alert: it.rule, value: it.key });

/**
 * The traffic of its key.
 * @type {(subject: Subject, site: Site) => URLSearchParams}
 */
export function trafficQuestion({ by, fields, key, metric, direction, interfaces, router }, site) {
  const end = fields.src === undefined ? "dst" : "src";
  // An alert on prefixes names the view of addresses, which does not hold them.
  const isPrefix = by === end && key?.includes("/");
  return changed(new URLSearchParams(), {
    ...(isPrefix ? { prefixes: end } : { by }),
    metric,
    value: key,
    direction,
    // The members of a pattern cannot be asked for by name.
    iface: interfaces.every((name) => site.sources.includes(name)) ? interfaces : null,
    router: router && routerPattern(router),
  });
}

/**
 * An incident with some of the calm before and after it.
 * @param {Incident} incident
 * @param {boolean} isLive then a window, if one reaches back so far
 * @returns {Record<string, string>}
 */
export function spanAround({ start, duration }, isLive) {
  const minutes = [1, 5, 15, 60].find((it) => it * MINUTE > 1.5 * (now() - Date.parse(start)));
  if (isLive && minutes) return { window: minutes === 60 ? "1h" : `${minutes}m` };
  const margin = Math.max(duration * 250, 2 * MINUTE);
  const minute = (/** @type {number} */ time) => fixed(Math.round(time / MINUTE) * MINUTE);
  return {
    from: minute(Date.parse(start) - margin),
    to: minute(Date.parse(start) + 1000 * duration + margin),
  };
}
