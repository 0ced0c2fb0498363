// The controls that choose a time.

/** @import {Question} from "../model/question.js" */
/** @import {Site} from "../model/site.js" */

import { find } from "../base/dom.js";
import { remember } from "../base/settings.js";
import { BROWSER_ZONE, isFixed, stamp, zone } from "../base/time.js";
import { inPeriod, namedPeriods, withTypedTime } from "../model/periods.js";
import { changed, isPast, pageOf, withSpan } from "../model/question.js";
import { hasEnded, hasHistory, windowOf } from "../model/site.js";
import { field, showMenu, showSegments, showText } from "./choices.js";

const PAST = "past";

/** @type {(question: Question, site: Site) => string[]} */
function windowsOf(question, site) {
  const isOfDays = ["alerts", "accounts"].includes(pageOf(question));
  if (site.source && !hasEnded(site))
    return isOfDays ? ["1h", "24h", "7d", "all"] : ["15m", "1h", "6h", "24h", "7d", "all"];
  if (isOfDays) return ["1h", ...(hasHistory(site) ? ["24h", "7d"] : []), "all"];
  return ["10s", "1m", "5m", "15m", "1h", ...(site.history ? ["24h"] : []), "all"];
}

/**
 * @param {Question} question
 * @param {Site | undefined} site
 */
export function showSpan(question, site) {
  const [from = "", to = ""] = ["from", "to"].map((end) => {
    const time = question.get(end) ?? "";
    return isFixed(time) ? stamp(time) : time;
  });
  showText("from", from);
  showText("to", to);
  field("peak").checked = question.has("peak");
  find("#span").hidden = !isPast(question);
  showMenu("zone", zone(), [...new Set([BROWSER_ZONE, "UTC"])]);
  if (!site) return;

  const hasPast = site.algorithm === "frequent";
  showSegments("window", isPast(question) ? PAST : windowOf(question, site), [
    ...windowsOf(question, site),
    ...(hasPast ? [PAST] : []),
  ]);
  const periods = namedPeriods();
  const midnight = (/** @type {string} */ time) => time.replace(" 00:00:00", "");
  const current = periods.find((it) => it.from === midnight(from) && it.to === midnight(to));
  showMenu("period", current?.name ?? "", [["", "Choose…"], ...periods.map((it) => it.name)]);
  find("#periods").hidden = !hasHistory(site) || hasEnded(site);
}

/**
 * The question after a change to one of these controls.
 * @type {(question: Question, site: Site, name: string, value: string) => Question | undefined}
 */
export function afterSpanChange(question, site, name, value) {
  switch (name) {
    case "window":
      return withSpan(
        question,
        value === PAST ? { from: hasEnded(site) ? null : "-1h", to: "now" } : { window: value },
      );
    case "period":
      return inPeriod(question, value);
    case "from":
    case "to":
      return withTypedTime(question, name, value);
    case "peak":
      return changed(question, { peak: field("peak").checked ? "true" : null });
    case "zone":
      remember("zone", value === BROWSER_ZONE ? "" : value);
      return question;
    default:
      return undefined;
  }
}
