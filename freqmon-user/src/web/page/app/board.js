// Keeps the view of the current question on the screen, and the cards beside it.

/** @import {Site} from "../model/site.js" */
/** @import {View} from "../views/view.js" */
/** @import {Freshness} from "./pulse.js" */

import { fill, find } from "../base/dom.js";
import { now, SECOND } from "../base/time.js";
import { currentQuestion, pageOf, restate } from "../model/question.js";
import { Refusal } from "../server/client.js";
import { hasFixedTimes, withFixedTimes } from "../server/times.js";
import { accountsPage } from "../views/accounts.js";
import { alertsPage } from "../views/alerts.js";
import { explainPage } from "../views/explain.js";
import { glance } from "../views/glance.js";
import { incidentPage } from "../views/incident.js";
import { routersPage } from "../views/routers.js";
import { trafficPage } from "../views/traffic/page.js";
import { lifeOf } from "../views/view.js";
import { Feed } from "./feed.js";
import { held, released } from "./hold.js";
import { showPulse } from "./pulse.js";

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
const REFUSAL_LIFE = 5 * SECOND;
const GLANCE_LIFE = 4 * SECOND;

/** @type {Freshness} */
const freshness = { isLoading: true, isSlow: false };
/** Whether the cards beside the view wait for it. */
let isGlanceDue = true;

/** @param {Partial<Freshness>} changes */
export const report = (changes = {}) => showPulse(Object.assign(freshness, changes));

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
  find("#glance").hidden = page !== "traffic";
  if (isGlanceDue && page === "traffic") glanceFeed.start();
  isGlanceDue = false;
  return held ? Infinity : shown.life;
}

/** @type {(site: Site, signal: AbortSignal) => Promise<number>} */
async function showGlance(site, signal) {
  const context = { question: currentQuestion(), site, signal };
  const cards = await glance(context);
  await released;
  signal.throwIfAborted();
  fill(find("#glance"), ...cards);
  find("#glance").className = "";
  return held ? Infinity : lifeOf(context, GLANCE_LIFE);
}

/** @param {(site: Site, signal: AbortSignal) => Promise<number>} show */
const withSite = (show) => async (/** @type {AbortSignal} */ signal) =>
  freshness.site ? show(freshness.site, signal) : Infinity;

const viewFeed = new Feed(withSite(showView), (error) => {
  report({ error, isSlow: false });
  return error instanceof Refusal ? REFUSAL_LIFE : undefined;
});
const glanceFeed = new Feed(withSite(showGlance), () => void (find("#glance").className = "stale"));

export function stopBoard() {
  viewFeed.stop();
  glanceFeed.stop();
}

export function startBoard() {
  glanceFeed.stop();
  isGlanceDue = true;
  viewFeed.start();
}

/** Marks all that is on the screen as being of an earlier question. */
export function outdateBoard() {
  find("#glance").className = "earlier";
  report({ isLoading: true, error: undefined });
}

/** Goes on after a hold, and leaves alone an answer that does not age. */
export function resumeBoard() {
  const { shown, isLoading, isSlow, error } = freshness;
  if (isLoading || (!held && (isSlow || error || shown?.life !== Infinity))) startBoard();
  else if (find("#glance").className && !find("#glance").hidden) glanceFeed.start();
}

export const isOutdated = () => freshness.isLoading;
