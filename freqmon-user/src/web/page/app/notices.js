// What needs attention, on every view: standing alerts, and anything that is wrong with the daemon or the fleet.

/** @import {Alert, Incident} from "../model/documents.js" */
/** @import {Site} from "../model/site.js" */

import { fill, find, html } from "../base/dom.js";
import { moment } from "../base/time.js";
import { list, plural } from "../base/units.js";
import { incidentQuestion } from "../model/alerts.js";
import { currentQuestion, href, pageOf } from "../model/question.js";
import { identity, levelText, rateText, sinceOf, subjectLink, toneOf } from "../views/standing-alerts.js";
import { message, notice } from "../widgets/messages.js";

/** @typedef {{standing: (Alert | Incident)[], omitted: number, errors: string[], silent: string[],
 *   failure?: string}} Notices */

const MAX_ALERTS = 3;

/** @type {(alert: Alert | Incident, site: Site) => HTMLElement} */
function alertNotice(alert, site) {
  const since = sinceOf(alert);
  return html(
    "div",
    { class: `notice alert ${toneOf(alert)}`, "data-key": identity(alert) },
    html(
      "p",
      {},
      html("strong", {}, alert.rule),
      " ",
      ...subjectLink(alert, site),
      ` at ${rateText(alert)} `,
      html("span", { class: "quiet" }, `· ${levelText(alert)}`, since && ` · since ${moment(since)}`),
    ),
    html("a", { class: "button small", href: href(incidentQuestion(alert)) }, "Explain and filter"),
  );
}

/** @type {(site: Site, notices: Notices) => void} */
export function showNotices(site, { standing, omitted, errors, silent, failure }) {
  const page = pageOf(currentQuestion());
  // The members of a pattern come and go as a matter of course.
  const stopped = site.interfaces.filter(
    ({ state, pattern }) => state === "failed" || (!pattern && state !== "counting"),
  );
  const conditions = [...site.only.map((it) => `only ${it}`), ...site.except.map((it) => `except ${it}`)];
  const [shown, all] = [page === "alerts" ? [] : standing.slice(0, MAX_ALERTS), standing.length + omitted];
  /** @type {(title: string, text: string | null | undefined) => HTMLElement | false} */
  const problem = (title, text) => Boolean(text) && notice("warn", title, ...message(`${text}`));
  fill(
    find("#notices"),
    ...shown.map((alert) => alertNotice(alert, site)),
    shown.length === MAX_ALERTS &&
      all > MAX_ALERTS &&
      html(
        "p",
        { class: "more-alerts" },
        `And ${all - MAX_ALERTS} more. `,
        html("a", { href: "?page=alerts" }, `List all ${all} alerts`),
      ),
    silent.length > 0 &&
      page !== "routers" &&
      notice(
        "warn",
        `${plural(silent.length, "router")} silent`,
        `${list(silent)} `,
        html("a", { href: "?page=routers" }, "List the routers"),
      ),
    stopped.length > 0 &&
      notice(
        "warn",
        "Not counted",
        list([...new Set(stopped.map(({ name, state }) => `${name} (${state})`))]),
      ),
    !site.source &&
      !site.keeping_up &&
      problem("Falling behind", "every packet is counted, but intervals or rules are late: raise --interval"),
    page !== "alerts" && problem("Alerts may be missed", errors[0]),
    problem("The alerts are out of date", failure),
    problem("Reload refused", site.config?.error),
    ...(site.history?.problems ?? []).map((text) => problem("History", text)),
    problem("ClickHouse", site.clickhouse?.error),
    conditions.length > 0 && notice("plain", "", `The daemon counts ${list(conditions)}.`),
  );
}
