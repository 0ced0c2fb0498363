// The alerts that stand, and their words wherever they appear.

/** @import {Child} from "../base/dom.js" */
/** @import {Alert, Alerts, Incident, Incidents, Subject} from "../model/documents.js" */
/** @import {Site} from "../model/site.js" */

import { html } from "../base/dom.js";
import { MINUTE, now, SECOND } from "../base/time.js";
import { rateOrRange, speed } from "../base/units.js";
import { ranked, rankedIncidents, trafficQuestion } from "../model/alerts.js";
import { keyText } from "../model/fields.js";
import { href } from "../model/question.js";
import { hasEnded } from "../model/site.js";
import { get } from "../server/client.js";
import { tag } from "../widgets/keys.js";

const MAX_ALERTS = 5000;
const MAX_INCIDENTS = 200;
/** The incident of a router that has died stays open in the store, and no longer grows. */
const OPEN_FOR = 5 * MINUTE;

/** @type {(incident: Incident, site: Site) => boolean} */
export const isOpen = ({ end, start, duration }, site) =>
  end === null && (!site.source || Date.parse(start) + SECOND * duration > now() - OPEN_FOR);

/**
 * Only a daemon has alerts. Elsewhere its open incidents stand for them.
 * @type {(site: Site, signal: AbortSignal) => Promise<{standing: (Alert | Incident)[], omitted: number, errors: string[]}>}
 */
export async function standingAlerts(site, signal) {
  if (hasEnded(site)) return { standing: [], omitted: 0, errors: [] };
  if (site.source) {
    /** @type {Incidents} */
    const { incidents } = await get(`v1/incidents?window=1s&k=${MAX_INCIDENTS}`, signal);
    return { standing: rankedIncidents(incidents.filter((it) => isOpen(it, site))), omitted: 0, errors: [] };
  }
  /** @type {Alerts} */
  const { alerts, omitted = 0, rules } = await get(`v1/alerts?k=${MAX_ALERTS}`, signal);
  const errors = rules.flatMap(({ name, error }) => (error ? `the rule ${name}: ${error}` : []));
  return { standing: ranked(alerts), omitted, errors };
}

/** @param {Subject} subject */
export const subjectText = ({ key, fields }) => (key === null ? "A key that is not listed" : keyText(fields));

/** @type {(subject: Subject, site: Site) => Child[]} */
export const subjectLink = (subject, site) => [
  html(
    "a",
    { class: "value", href: href(trafficQuestion(subject, site)), title: "Follow its traffic" },
    subjectText(subject),
  ),
  " ",
  tag(subject),
  subject.router && ` on ${subject.router}`,
];

/** @param {Alert | Incident} it */
export const rateText = (it) =>
  "id" in it
    ? speed(
        it.rates.findLast((rate) => rate !== null),
        it.metric,
      )
    : rateOrRange(it, it.metric, it.window.seconds);

/** @param {Alert | Incident} it */
export const sinceOf = (it) => ("id" in it ? it.start : it.since);

/** @param {Alert | Incident} it */
export const toneOf = (it) => (it.level === "certain" && ("id" in it || it.over) ? "bad" : "warn");

/** @param {Alert | Incident} it */
export const levelText = (it) => it.level + ("id" in it || it.over ? "" : ", now under");

/** @param {Alert | Incident} it */
export const identity = (it) => ("id" in it ? it.id : `${it.rule} ${it.key}`);
