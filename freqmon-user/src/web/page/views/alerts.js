// The alerts that stand, and the incidents of a span.

/** @import {Child} from "../base/dom.js" */
/** @import {Alert, Alerts, Incident, Incidents, Subject} from "../model/documents.js" */
/** @import {Site} from "../model/site.js" */
/** @import {Column} from "../widgets/table.js" */
/** @import {View} from "./view.js" */

import { html } from "../base/dom.js";
import { MINUTE, moment, now, SECOND, stamp, zone } from "../base/time.js";
import { duration, plural, rate, rateOrRange, speed, UNKNOWN, volume } from "../base/units.js";
import { incidentQuestion, ranked, trafficQuestion } from "../model/alerts.js";
import { keyText } from "../model/fields.js";
import { changed, href } from "../model/question.js";
import { scopeOf } from "../model/requests.js";
import { hasEnded } from "../model/site.js";
import { get } from "../server/client.js";
import { card, heading, titleBar } from "../widgets/card.js";
import { tag } from "../widgets/keys.js";
import { empty, warningNotes } from "../widgets/messages.js";
import { csvButton, table } from "../widgets/table.js";

const MAX_ALERTS = 5000;
const MAX_ROWS = 200;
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
    const { incidents } = await get(`v1/incidents?window=1s&k=${MAX_ROWS}`, signal);
    return { standing: incidents.filter((it) => isOpen(it, site)).reverse(), omitted: 0, errors: [] };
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

/** @param {Incident} incident */
const causeOf = ({ explanation }) => {
  const floods = explanation?.vectors.filter((it) => it.flood).map((it) => it.name) ?? [];
  return explanation ? [...new Set(floods)].join(", ") || "no flood" : UNKNOWN;
};

/** @type {(site: Site) => Column<Alert | Incident>[]} */
const firstColumns = (site) => [
  {
    kind: "name",
    title: "Rule",
    cell: (it) => [html("a", { class: "open", href: href(incidentQuestion(it)) }, it.rule)],
  },
  { kind: "text", title: "Key", cell: (it) => subjectLink(it, site) },
];

/** @type {(site: Site, alerts: (Alert | Incident)[]) => HTMLElement} */
function standingTable(site, alerts) {
  /** @type {(Column<Alert | Incident> | false)[]} */
  const columns = [
    ...firstColumns(site),
    {
      kind: "text",
      title: "Level",
      cell: (it) => [html("span", { class: `badge ${toneOf(it)}` }, levelText(it))],
    },
    { kind: "rate", title: "Rate", cell: (it) => [rateText(it)] },
    !site.source && {
      kind: "side",
      title: "Threshold",
      cell: (it) => ("id" in it ? [] : [rate(it.threshold, it.metric, it.window.seconds)]),
    },
    { kind: "side", title: "Since", cell: (it) => [moment(sinceOf(it) ?? now())] },
  ];
  return table({ id: "alerts", label: "Standing alerts" }, columns, alerts.slice(0, MAX_ROWS), (it) => ({
    "data-key": identity(it),
  }));
}

/** @type {(site: Site, incidents: Incident[]) => HTMLElement} */
function incidentTable(site, incidents) {
  /** @type {Column<Incident>[]} */
  const columns = [
    ...firstColumns(site),
    { kind: "text", title: "Cause", cell: (it) => [causeOf(it)] },
    { kind: "rate", title: "Peak", cell: (it) => [speed(it.peak?.rate, it.metric)] },
    { kind: "volume", title: "Volume", cell: (it) => [volume(it.volume.estimate, it.metric)] },
    {
      kind: "side",
      title: "Lasted",
      cell: (it) => [duration(Math.round(it.duration)), isOpen(it, site) && " so far"],
    },
    { kind: "side", title: `Began (${zone()})`, cell: (it) => [stamp(it.start)] },
  ];
  return table({ id: "incidents", label: "Incidents" }, columns, incidents, (it) => ({ "data-key": it.id }));
}

/** @param {Alert | Incident} it */
function lineOf(it) {
  const { rule, level, by, key, label, metric, router } = it;
  const own =
    "id" in it
      ? {
          id: it.id,
          router,
          start: it.start,
          end: it.end,
          peak_rate: it.peak?.rate,
          volume: it.volume.estimate,
          cause: causeOf(it),
        }
      : {
          since: it.since,
          lower: it.lower,
          upper: it.upper,
          threshold: it.threshold,
          seconds: it.window.seconds,
        };
  return { rule, level, by, key, label, metric, ...own };
}

/** @type {View} */
export async function alertsPage({ question, site, signal }) {
  const route = `v1/incidents?${changed(scopeOf(question, site), { k: `${MAX_ROWS}`, recent: null })}`;
  const { standing, omitted, errors } = await standingAlerts(site, signal);
  /** @type {Incidents} */
  const { incidents, warnings } = await get(route, signal);
  const newest = incidents.toReversed();
  const count = standing.length + omitted;
  const hasRules = site.source || site.config?.rules;
  return {
    title: "Alerts",
    route,
    life: (site.source ? 30 : 5) * SECOND,
    nodes: [
      card(
        "standing",
        heading(
          ["Alerts"],
          [
            hasRules
              ? "Open one for its course, its vectors and the filter that stops it"
              : "The daemon has no rules",
          ],
        ),
        titleBar(`Standing now: ${count}`, count > 0 && csvButton("alerts", () => standing.map(lineOf))),
        count > 0 ? standingTable(site, standing) : empty("No alert stands."),
        html(
          "div",
          { class: "notes" },
          count > MAX_ROWS && html("div", {}, `Not shown: ${plural(count - MAX_ROWS, "older alert")}.`),
          ...warningNotes(errors),
        ),
      ),
      card(
        "incidents",
        titleBar("Incidents", newest.length > 0 && csvButton("incidents", () => newest.map(lineOf))),
        newest.length > 0 ? incidentTable(site, newest) : empty("There was no incident in this span."),
        html("div", { class: "notes" }, ...warningNotes(warnings)),
      ),
    ],
  };
}
