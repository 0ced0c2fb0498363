// One alert or incident: its course, and its explanation.

/** @import {Child} from "../base/dom.js" */
/** @import {Explanation, Incident, Incidents} from "../model/documents.js" */
/** @import {Context, View} from "./view.js" */

import { html } from "../base/dom.js";
import { period, SECOND, stamp, zoneName } from "../base/time.js";
import { duration, isExact, list, speed, volume } from "../base/units.js";
import { spanAround, trafficQuestion } from "../model/alerts.js";
import { zoomed } from "../model/periods.js";
import { changed, go, href, keeping, PLACE, restate, withSpan } from "../model/question.js";
import { hasHistory } from "../model/site.js";
import { get, getOrRefusal, Refusal } from "../server/client.js";
import { card, directionText, figure, heading } from "../widgets/card.js";
import { chart, readout } from "../widgets/chart.js";
import { tag } from "../widgets/keys.js";
import { empty, message } from "../widgets/messages.js";
import { explanationCards } from "./explanation.js";
import { isOpen, subjectText } from "./standing-alerts.js";

const MAX_POINTS = 600;

/** @type {{version: string, outcome: Explanation | Refusal} | undefined} */
let explained;

/**
 * Asked for again only when the daemon has explained it anew, or it has ended.
 * @type {(incident: Incident, signal: AbortSignal) => Promise<Explanation | Refusal>}
 */
async function explanationOf({ id, end, explanation }, signal) {
  const version = JSON.stringify([id, end, explanation?.window]);
  if (explained?.version !== version) {
    explained = { version, outcome: await getOrRefusal(`v1/explain?incident=${id}&format=all`, signal) };
  }
  return explained.outcome;
}

/** @type {(context: Context, incident: Incident) => Child} */
function courseChart({ site }, incident) {
  const { rates, step, metric } = incident;
  const size = Math.ceil(rates.length / MAX_POINTS);
  const time = (/** @type {number} */ index) =>
    Date.parse(incident.start) + Math.min(index, rates.length) * step * SECOND;
  const points = [];
  for (let index = 0; index < rates.length; index += size) {
    const known = rates.slice(index, index + size).filter((rate) => rate !== null);
    const mean = known.reduce((sum, rate) => sum + rate, 0) / known.length;
    const describe = () =>
      readout([{ colour: "alarm", name: [subjectText(incident)], rate: speed(mean, metric) }]);
    if (known.length > 0)
      points.push({ start: time(index), end: time(index + size), rates: [mean], describe });
  }
  return chart("The incident's course", {
    metric,
    layers: ["alarm"],
    overlaid: true,
    points,
    zoom: (span) => go(zoomed(trafficQuestion(incident, site), span, hasHistory(site)), { zoomed: true }),
  });
}

/**
 * An alert does not name its incident, so it is found by the rule and the key.
 * @type {(context: Context) => Promise<Incident | undefined>}
 */
async function findIncident({ question, signal }) {
  const id = question.get("incident");
  /** @type {(parameters: Record<string, string>) => Promise<Incident[]>} */
  const listed = (parameters) =>
    get(`v1/incidents?${new URLSearchParams(parameters)}`, signal).then(
      (/** @type {Incidents} */ it) => it.incidents,
    );
  if (id) return (await listed({ id }))[0];
  /** @param {Incident} it */
  const isOfAlert = (it) => it.rule === question.get("alert") && it.key === question.get("value");
  const found =
    (await listed({ window: "1s" })).findLast(isOfAlert) ??
    (await listed({ window: "all", k: "1000" })).findLast(isOfAlert);
  signal.throwIfAborted();
  if (found) restate(new URLSearchParams({ incident: found.id }));
  return found;
}

/** @type {View} */
export async function incidentPage(context) {
  const { site, signal } = context;
  const incident = await findIncident(context);
  if (!incident)
    throw new Refusal("no such incident is recorded here; it may have expired, or ended with its daemon");
  const outcome = await explanationOf(incident, signal);
  const { id, rule, start, end, metric, peak, closed, interfaces, direction, router } = incident;
  const title = `${rule}: ${subjectText(incident)}`;
  const open = isOpen(incident, site);
  const traffic = withSpan(trafficQuestion(incident, site), spanAround(incident, open && !site.source));
  const place = [list(interfaces), directionText(direction), router && `on ${router}`];
  return {
    title,
    route: `v1/incidents?id=${id}`,
    refreshMs: end === null ? (site.source ? 30 : 2) * SECOND : Infinity,
    nodes: [
      card(
        "incident",
        heading(
          [title, " ", tag(incident)],
          [
            html(
              "span",
              { class: `badge ${open ? "bad" : "plain"}` },
              open ? "Ongoing" : end ? "Ended" : "Not seen lately",
            ),
            end ? ` ${period(start, end)}` : ` since ${stamp(start)} ${zoneName(start)}`,
            ` · ${place.filter(Boolean).join(", ")}${closed ? ` · ${closed}` : ""}`,
          ],
          [
            figure("Peak", speed(peak?.rate, metric)),
            figure(
              "Volume",
              (isExact(incident.volume) ? "" : "~") + volume(incident.volume.estimate, metric),
            ),
            figure("Lasted", duration(Math.round(incident.duration))),
          ],
        ),
        courseChart(context, incident) || empty("Its course was not recorded."),
        html(
          "div",
          { class: "under-chart" },
          html("a", { class: "button small", href: href(traffic) }, "Show the traffic of this time"),
        ),
      ),
      outcome instanceof Refusal
        ? card("unexplained", empty("No explanation. ", ...message(outcome.message)))
        : explanationCards(
            outcome,
            changed(keeping(traffic, ["window", "from", "to", ...PLACE]), { metric }),
          ),
    ],
  };
}
