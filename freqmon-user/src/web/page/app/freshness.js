// Saying how fresh the page is. All that is old must look old.

/** @import {Site} from "../model/site.js" */
/** @import {Shown} from "../views/view.js" */

import { fill, find, html } from "../base/dom.js";
import { clock, moment, now, SECOND } from "../base/time.js";
import { currentQuestion, isPast } from "../model/question.js";
import { Refusal } from "../server/client.js";
import { connection } from "../server/connection.js";
import { message, notice } from "../widgets/messages.js";
import { held } from "./pause.js";

/**
 * @typedef {object} Freshness
 * @property {Site} [site]
 * @property {Shown & {time: number}} [shown] what is on the screen, and when it came
 * @property {boolean} isLoading the screen is of an earlier question
 * @property {boolean} isSlow a refresh is overdue, or the server has been away since
 * @property {unknown} [error] of the latest attempt
 */

/**
 * The server answers, and its counters are no longer read.
 * @param {Freshness} freshness
 */
const isStalled = ({ site, shown }) =>
  Boolean(
    shown?.end && shown.time - Date.parse(shown.end) > SECOND * (4 + 3 * (site?.interval_seconds ?? 0)),
  );

/** @param {Freshness} freshness */
function problemOf(freshness) {
  const { site, shown, error, isLoading } = freshness;
  const server = site?.source ? "server" : "daemon";
  const old = shown ? `All on this page is old: it was last heard at ${moment(connection.heard)}. ` : "";
  if (connection.state === "locked") {
    const button = html(
      "button",
      { type: "button", class: "small", onclick: () => location.reload() },
      "Sign in again",
    );
    return notice("bad", "The token is no longer accepted", old, button);
  }
  if (connection.state === "lost") {
    const kept =
      isLoading && shown ? "Your choice is kept, and will be shown when it is back." : "Trying again.";
    return notice("bad", `The ${server} does not answer`, old, kept);
  }
  if (error instanceof Refusal) return notice("bad", "No answer", ...message(error.message));
  if (error) {
    const text =
      error instanceof Error && error.name !== "TimeoutError"
        ? error.message
        : "it took too long; try a shorter span";
    return notice("bad", "The question failed", ...message(text), "Trying again.");
  }
  return (
    !isLoading &&
    isStalled(freshness) &&
    notice("bad", "Counting has stalled", `The newest figures are of ${moment(shown?.end ?? now())}.`)
  );
}

/** @type {(freshness: Freshness) => [text: string, kind?: string]} */
function statusOf(freshness) {
  const { site, shown, error, isLoading, isSlow } = freshness;
  if (connection.state === "locked") return ["Signed out", "lost"];
  if (connection.state === "lost") return ["Not connected", "lost"];
  if (connection.state === "connecting") return ["Connecting"];
  if (error) return ["No answer", "lost"];
  if (held === "paused") return ["Paused", "held"];
  if (isLoading) return ["Loading"];
  if (held && shown?.refreshMs !== Infinity) return ["Held", "held"];
  if (isSlow || isStalled(freshness)) return ["Waiting", "held"];
  if (site?.source?.ends) return ["From files"];
  if (isPast(currentQuestion())) return ["History"];
  return shown?.refreshMs === Infinity ? [`As of ${clock(shown.time)}`] : ["Live", "live"];
}

/** @param {Freshness} freshness */
export function showFreshness(freshness) {
  const { shown, error, isLoading, isSlow } = freshness;
  const isDisconnected = ["lost", "locked"].includes(connection.state);
  const [text, kind = ""] = statusOf(freshness);
  fill(find("#status"), text);
  find("#status").className = kind;
  fill(find("#problem"), problemOf(freshness));

  document.body.classList.toggle("disconnected", isDisconnected);
  const results = find("#results");
  find("#content").hidden = !shown || (error instanceof Refusal && !isDisconnected);
  results.hidden = find("#content").hidden;
  results.classList.toggle("stale", isDisconnected || isSlow || Boolean(error) || isStalled(freshness));
  find("#content").ariaBusy = `${isLoading}`;

  const isHeld = Boolean(held) && !isDisconnected && shown?.refreshMs !== Infinity;
  find("#held").hidden = !isHeld;
  const reason = held === "paused" ? "Paused" : "Held for a moment while text is selected";
  fill(find("#held span"), isHeld && shown && `${reason}. The figures are of ${moment(shown.time)}.`);
  const mark = isDisconnected ? "Not connected · " : "";
  document.title = `${mark}${shown ? `${shown.title} · ` : ""}${location.hostname} · freqmon`;
}
