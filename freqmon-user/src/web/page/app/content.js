// Keeps the view of the current question on the screen, and the overview beside it.

/** @import {Site} from "../model/site.js" */
/** @import {View} from "../views/view.js" */
/** @import {Freshness} from "./freshness.js" */

import { fill, find } from "../base/dom.js";
import { now, SECOND } from "../base/time.js";
import { currentQuestion, pageOf, restate } from "../model/question.js";
import { Refusal } from "../server/client.js";
import { hasFixedTimes, withFixedTimes } from "../server/times.js";
import { accountsPage } from "../views/accounts.js";
import { alertsPage } from "../views/alerts.js";
import { explainPage } from "../views/explain.js";
import { overview } from "../views/overview.js";
import { incidentPage } from "../views/incident.js";
import { routersPage } from "../views/routers.js";
import { trafficPage } from "../views/traffic/page.js";
import { refreshMsOf } from "../views/view.js";
import { Poller } from "./poller.js";
import { held, released } from "./pause.js";
import { showFreshness } from "./freshness.js";

/** @type {Map<string, View>} */
const PAGES = new Map([
  ["traffic", trafficPage],
  ["alerts", alertsPage],
  ["incident", incidentPage],
  ["explain", explainPage],
  ["accounts", accountsPage],
  ["routers", routersPage],
]);
const SLOW_MS = 3 * SECOND;
const REFUSAL_RETRY_MS = 5 * SECOND;
const OVERVIEW_REFRESH_MS = 4 * SECOND;

/** @type {Freshness} */
const freshness = { isLoading: true, isSlow: false };
/** Whether the cards beside the view wait for it. */
let isOverviewDue = true;

/** @param {Partial<Freshness>} changes */
export const report = (changes = {}) => showFreshness(Object.assign(freshness, changes));

/** @type {(site: Site, signal: AbortSignal) => Promise<number>} */
async function showView(site, signal) {
  const question = currentQuestion();
  if (!hasFixedTimes(question)) {
    const fixed = await withFixedTimes(question, site, signal);
    signal.throwIfAborted();
    restate(fixed);
    return Infinity;
  }
  const page = pageOf(question);
  const view = PAGES.get(page);
  if (!view) throw new Refusal(`there is no page "${page}"`);
  const overdue = setTimeout(
    () => freshness.shown?.end && !signal.aborted && report({ isSlow: true }),
    SLOW_MS,
  );
  const shown = await view({ question, site, signal }).finally(() => clearTimeout(overdue));
  await released;
  signal.throwIfAborted();

  report({ shown: { ...shown, time: now() }, isLoading: false, isSlow: false, error: undefined });
  fill(find("#results"), ...shown.nodes);
  find("#json").setAttribute("href", shown.route);
  find("#overview").hidden = page !== "traffic";
  if (isOverviewDue && page === "traffic") overviewPoller.start();
  isOverviewDue = false;
  return held ? Infinity : shown.refreshMs;
}

/** @type {(site: Site, signal: AbortSignal) => Promise<number>} */
async function showOverview(site, signal) {
  const context = { question: currentQuestion(), site, signal };
  const cards = await overview(context);
  await released;
  signal.throwIfAborted();
  fill(find("#overview"), ...cards);
  find("#overview").className = "";
  return held ? Infinity : refreshMsOf(context, OVERVIEW_REFRESH_MS);
}

/** @param {(site: Site, signal: AbortSignal) => Promise<number>} show */
const withSite = (show) => async (/** @type {AbortSignal} */ signal) =>
  freshness.site ? show(freshness.site, signal) : Infinity;

const viewPoller = new Poller(withSite(showView), (error) => {
  report({ error, isSlow: false });
  return error instanceof Refusal ? REFUSAL_RETRY_MS : undefined;
});
const overviewPoller = new Poller(withSite(showOverview), () => void (find("#overview").className = "stale"));

export function stopContent() {
  viewPoller.stop();
  overviewPoller.stop();
}

export function startContent() {
  overviewPoller.stop();
  isOverviewDue = true;
  viewPoller.start();
}

/** Marks all that is on the screen as being of an earlier question. */
export function outdateContent() {
  find("#overview").className = "earlier";
  report({ isLoading: true, error: undefined });
}

/** Goes on after a hold, and leaves alone an answer that does not age. */
export function resumeContent() {
  const { shown, isLoading, isSlow, error } = freshness;
  if (isLoading || (!held && (isSlow || error || shown?.refreshMs !== Infinity))) startContent();
  else if (find("#overview").className && !find("#overview").hidden) overviewPoller.start();
}

export const isOutdated = () => freshness.isLoading;
