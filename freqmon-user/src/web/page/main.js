// Asks the daemon the question in the address, again and again, and shows what comes back.

/** @import {Alert, Answer, Series, Status} from "./api.js" */

import { answerRoute, changed, currentQuestion, get, isPast, Refusal } from "./api.js";
import { showChart } from "./chart.js";
import { nextQuestion, onChange, showChoices, showTexts } from "./controls.js";
import { fill, find } from "./dom.js";
import { assignColours, COLOURS } from "./keys.js";
import { showNotices, showProblem } from "./notices.js";
import { showOverview } from "./overview.js";
import { showTable } from "./table.js";

/** The status of thousands of interfaces is large, and changes little. */
const STATUS_LIFE_MS = 5000;
const RETRY_MS = 2000;
const LONGEST_CLICK_MS = 600;

const results = find("#results");
/** @type {{status: Status, time: number} | undefined} */
let known;
let round = new AbortController();
let timer = 0;
let paused = false;
/** A link that is replaced between the press and the release is never clicked. */
let released = Promise.resolve();

/** @type {(text: string, kind?: string) => void} */
function showPulse(text, kind = "") {
  fill(find("#pulse"), text);
  find("#pulse").className = kind;
}

/** @param {unknown} error */
function keepRefusal(error) {
  if (error instanceof Refusal) return error;
  throw error;
}

/**
 * The chart shows the whole span around a busiest minute, and the longest of the prefixes.
 * @param {URLSearchParams} question
 */
function chartQuestion(question) {
  const k = String(Math.min(Number(question.get("k")) || COLOURS, COLOURS));
  const by = question.has("prefixes") ? `${question.get("prefixes")}/24` : question.get("by");
  const to = question.get("to") ?? (isPast(question) ? "now" : null);
  return changed(question, { k, by, to, prefixes: null, peak: null });
}

/**
 * @param {URLSearchParams} question
 * @param {AbortSignal} signal
 * @returns {Promise<number>} the milliseconds until the answer is worth asking for again
 */
async function show(question, signal) {
  if (!known || performance.now() - known.time > STATUS_LIFE_MS) {
    known = { status: await get("v1/status", signal), time: performance.now() };
  }
  const { status } = known;
  /** @type {[Answer | Refusal, Series | Refusal, {alerts: Alert[], omitted?: number}]} */
  const [answer, series, { alerts, omitted }] = await Promise.all([
    get(answerRoute(question), signal).catch(keepRefusal),
    get(`v1/series?${chartQuestion(question)}`, signal).catch(keepRefusal),
    get("v1/alerts?k=100", signal),
  ]);
  await released;
  signal.throwIfAborted();

  fill(find("#version"), `freqmon ${status.version}`);
  showNotices(status, alerts, omitted);
  showChoices(question, status);
  results.hidden = answer instanceof Refusal;
  results.classList.remove("stale");
  if (answer instanceof Refusal) {
    showProblem("No answer", answer.message);
    showPulse("No answer");
    return STATUS_LIFE_MS;
  }
  showProblem();
  assignColours(
    (series instanceof Refusal ? answer : series.answer).rows.slice(0, COLOURS).map((row) => row.key),
  );
  showOverview(answer);
  showChart(series, question.has("peak") ? answer.window : undefined);
  showTable(answer, question);

  if (isPast(question)) {
    showPulse("History");
    return 60_000;
  }
  showPulse("Live", "live");
  return 1000 * Math.max(status.interval_seconds, answer.window.seconds > 120 ? 5 : 1);
}

async function refresh() {
  clearTimeout(timer);
  round.abort();
  const { signal } = (round = new AbortController());
  let wait = RETRY_MS;
  try {
    wait = await show(currentQuestion(), signal);
  } catch (error) {
    if (signal.aborted) return;
    known = undefined;
    // Old figures are better than none, as long as nobody can take them for new.
    results.classList.add("stale");
    showPulse("Not connected", "lost");
    showProblem(
      "The daemon does not answer",
      `Any figures below are old. Trying again. (${error instanceof Error ? error.message : error})`,
    );
  }
  if (paused) showPulse("Paused");
  else timer = setTimeout(refreshIfWanted, wait);
}

/** A hidden tab costs the router nothing, and an address that is being copied stays where it is. */
function refreshIfWanted() {
  const selection = getSelection();
  if (selection && !selection.isCollapsed && results.contains(selection.anchorNode)) {
    showPulse("Held while text is selected");
    timer = setTimeout(refreshIfWanted, 500);
  } else if (!document.hidden) {
    refresh();
  }
}

function followAddress() {
  showTexts(currentQuestion());
  find("#json").setAttribute("href", answerRoute(currentQuestion()));
  refresh();
}

/** @param {string} query */
function go(query) {
  history.pushState(null, "", query);
  followAddress();
}

function togglePause() {
  paused = !paused;
  fill(find("#pause"), paused ? "Resume" : "Pause");
  if (!paused) return void refresh();
  clearTimeout(timer);
  round.abort();
  showPulse("Paused");
}

/** The system's theme holds until the button chooses the other one. */
function toggleTheme() {
  const { dataset } = document.documentElement;
  const other = matchMedia("(prefers-color-scheme: dark)").matches ? "light" : "dark";
  dataset.theme = dataset.theme === other ? "" : other;
  localStorage.setItem("theme", dataset.theme);
}

onChange((control) => known && go(`?${nextQuestion(currentQuestion(), known.status, control)}`));
find("#pause").addEventListener("click", togglePause);
find("#theme").addEventListener("click", toggleTheme);
addEventListener("popstate", followAddress);
document.addEventListener("visibilitychange", () => document.hidden || paused || refresh());
document.addEventListener("pointerdown", () => {
  released = new Promise((resolve) => {
    document.addEventListener("click", () => resolve(), { once: true });
    setTimeout(resolve, LONGEST_CLICK_MS);
  });
});
document.addEventListener("click", (event) => {
  const href = event.target instanceof Element && event.target.closest("a")?.getAttribute("href");
  if (!href || !href.startsWith("?") || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  go(href);
});
document.addEventListener("keydown", ({ key, target, ctrlKey, metaKey }) => {
  const isTyping =
    target instanceof Element && target.matches("select, input:not([type=radio], [type=checkbox])");
  if (key === "p" && !isTyping && !ctrlKey && !metaKey) togglePause();
});
followAddress();
// Last, because it throws where a browser's settings forbid storage.
document.documentElement.dataset.theme = localStorage.getItem("theme") ?? "";
