// The list of the alerts that stand, and of the incidents of a span.

/** @import {Alert, Incident, Incidents} from "../model/documents.js" */
/** @import {Site} from "../model/site.js" */
/** @import {Column} from "../widgets/table.js" */
/** @import {View} from "./view.js" */

import { html } from "../base/dom.js";
import { moment, now, SECOND, stamp, zoneName } from "../base/time.js";
import { duration, plural, rate, speed, UNKNOWN, volume } from "../base/units.js";
import { incidentQuestion } from "../model/alerts.js";
import { changed, href } from "../model/question.js";
import { scopeOf } from "../model/requests.js";
import { get } from "../server/client.js";
import { card, heading, titleBar } from "../widgets/card.js";
import { empty, warningNotes } from "../widgets/messages.js";
import { csvButton, table } from "../widgets/table.js";
import { mainFloods } from "./explanation.js";
import {
  identity,
  isOpen,
  levelText,
  rateText,
  sinceOf,
  standingAlerts,
  subjectLink,
  toneOf,
} from "./standing-alerts.js";

const MAX_ROWS = 200;

/** @param {Incident} incident */
const causeOf = ({ explanation }) => {
  const floods = mainFloods(explanation?.vectors ?? []).map((it) => it.name);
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
    { kind: "side", title: "Began", cell: (it) => [`${stamp(it.start)} ${zoneName(it.start)}`] },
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
    refreshMs: (site.source ? 30 : 5) * SECOND,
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
