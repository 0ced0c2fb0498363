// Wires the page together. The address is the question; the board shows its answer, and the notices the server's news.

/** @import {News} from "./app/notices.js" */
/** @import {Site} from "./model/site.js" */

import { isOutdated, outdateBoard, report, resumeBoard, startBoard, stopBoard } from "./app/board.js";
import { showControls, wireControls } from "./app/controls.js";
import { Feed } from "./app/feed.js";
import { endSelectionHold, held, released, wireHolds } from "./app/hold.js";
import { showNotices } from "./app/notices.js";
import { showTabs } from "./app/tabs.js";
import { wireTheme } from "./app/theme.js";
import { fill, find } from "./base/dom.js";
import { SECOND } from "./base/time.js";
import { currentQuestion, go, onQuestion } from "./model/question.js";
import { Failure, get } from "./server/client.js";
import { connection, watchConnection } from "./server/connection.js";
import { silentRouters } from "./views/routers.js";
import { standingAlerts } from "./views/standing.js";

/** @type {Site | undefined} */
let site;
/** @type {News} */
const news = { standing: [], omitted: 0, errors: [], silent: [] };

/** A hidden tab costs the router nothing. */
const isActive = () => connection.state === "up" && !document.hidden;

function showFrame() {
  showControls(currentQuestion(), site);
  if (!site) return;
  showTabs(currentQuestion(), site, news.standing.length + news.omitted);
  showNotices(site, news);
  fill(find("#version"), `freqmon ${site.version}`, site.source && ` · ${site.source.name}`);
  find("#metrics-link").hidden = Boolean(site.source);
}

const siteFeed = new Feed(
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
    news.silent = await silentRouters(site, signal);
    showFrame();
    return site.source?.ends ? Infinity : (site.source ? 30 : 5) * SECOND;
  },
  (error) => void (site || report({ error })),
);

const alertFeed = new Feed(
  async (signal) => {
    if (!site) return Infinity;
    const alerts = await standingAlerts(site, signal);
    await released;
    signal.throwIfAborted();
    Object.assign(news, alerts, { failure: undefined });
    showFrame();
    find("#notices").className = "";
    return site.source?.ends ? Infinity : (site.source ? 15 : 1) * SECOND;
  },
  (error) => {
    find("#notices").className = "stale";
    if (error instanceof Failure) news.failure = error.message;
    showFrame();
  },
);

function startAnswers() {
  alertFeed.start();
  resumeBoard();
}

function followConnection() {
  if (connection.state !== "up") {
    // These stay old after the server is back, until each has been asked for again.
    report({ isSlow: true });
    for (const part of ["#notices", "#glance"]) find(part).className = "stale";
    endSelectionHold();
  }
  if (isActive()) {
    siteFeed.start();
    startAnswers();
  } else {
    for (const feed of [siteFeed, alertFeed]) feed.stop();
    stopBoard();
  }
  report();
}

function followQuestion() {
  endSelectionHold();
  outdateBoard();
  showFrame();
  if (isActive()) startBoard();
}

wireTheme();
wireControls(() => site);
wireHolds(() => {
  if (held && !isOutdated()) stopBoard();
  else if (!held && isActive()) resumeBoard();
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
