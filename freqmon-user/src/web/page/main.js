// Wires the page together. The address is the question; the content is its answer, under any notices.

/** @import {Notices} from "./app/notices.js" */
/** @import {Site} from "./model/site.js" */

import {
  isOutdated,
  outdateContent,
  report,
  resumeContent,
  startContent,
  stopContent,
} from "./app/content.js";
import { showControls, wireControls } from "./app/controls.js";
import { Poller } from "./app/poller.js";
import { endSelectionHold, held, released, wireHolds } from "./app/pause.js";
import { showNotices } from "./app/notices.js";
import { showTabs } from "./app/tabs.js";
import { wireTheme } from "./app/theme.js";
import { fill, find } from "./base/dom.js";
import { SECOND } from "./base/time.js";
import { currentQuestion, go, onQuestion } from "./model/question.js";
import { Failure, get } from "./server/client.js";
import { connection, watchConnection } from "./server/connection.js";
import { silentRouters } from "./views/routers.js";
import { standingAlerts } from "./views/standing-alerts.js";

/** @type {Site | undefined} */
let site;
/** @type {Notices} */
const notices = { standing: [], omitted: 0, errors: [], silent: [] };

/** A hidden tab costs the router nothing. */
const isActive = () => connection.state === "up" && !document.hidden;

function showFrame() {
  showControls(currentQuestion(), site);
  if (!site) return;
  showTabs(currentQuestion(), site, notices.standing.length + notices.omitted);
  showNotices(site, notices);
  fill(find("#version"), `freqmon ${site.version}`, site.source && ` · ${site.source.name}`);
  find("#metrics-link").hidden = Boolean(site.source);
}

const sitePoller = new Poller(
  async (signal) => {
    const [status, capabilities] = await Promise.all([
      get("v1/status", signal),
      get("v1/capabilities", signal),
    ]);
    signal.throwIfAborted();
    const isFirst = !site;
    site = /** @type {Site} */ ({ ...status, ...capabilities });
    report({ site });
    showFrame();
    if (isFirst) startAnswers();
    notices.silent = await silentRouters(site, signal);
    showFrame();
    return site.source?.ends ? Infinity : (site.source ? 30 : 5) * SECOND;
  },
  (error) => void (site || report({ error })),
);

const alertPoller = new Poller(
  async (signal) => {
    if (!site) return Infinity;
    const alerts = await standingAlerts(site, signal);
    await released;
    signal.throwIfAborted();
    Object.assign(notices, alerts, { failure: undefined });
    showFrame();
    find("#notices").className = "";
    return site.source?.ends ? Infinity : (site.source ? 15 : 1) * SECOND;
  },
  (error) => {
    find("#notices").className = "stale";
    if (error instanceof Failure) notices.failure = error.message;
    showFrame();
  },
);

function startAnswers() {
  alertPoller.start();
  resumeContent();
}

function followConnection() {
  if (connection.state !== "up") {
    // These stay old after the server is back, until each has been asked for again.
    report({ isSlow: true });
    for (const part of ["#notices", "#overview"]) find(part).className = "stale";
    endSelectionHold();
  }
  if (isActive()) {
    sitePoller.start();
    startAnswers();
  } else {
    for (const poller of [sitePoller, alertPoller]) poller.stop();
    stopContent();
  }
  report();
}

function followQuestion() {
  endSelectionHold();
  outdateContent();
  showFrame();
  if (isActive()) startContent();
}

wireTheme();
wireControls(() => site);
wireHolds(() => {
  if (held && !isOutdated()) stopContent();
  else if (!held && isActive()) resumeContent();
  report();
});
onQuestion(followQuestion);
document.addEventListener("visibilitychange", followConnection);
document.addEventListener("click", (event) => {
  const href = event.target instanceof Element && event.target.closest("a")?.getAttribute("href");
  if (!href || !href.startsWith("?") || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  go(new URLSearchParams(href));
  scrollTo(0, 0);
});
followQuestion();
watchConnection(followConnection);
