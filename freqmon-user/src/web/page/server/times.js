// The server reads typed times, so that the page takes all that the commands take.

/** @import {Covered, Times} from "../model/documents.js" */
/** @import {Question} from "../model/question.js" */
/** @import {Site} from "../model/site.js" */

import { fixed, isFixed, now, offset, SECOND } from "../base/time.js";
import { changed, isPast, keeping } from "../model/question.js";
import { hasEnded } from "../model/site.js";
import { get } from "./client.js";

/** @param {Question} question */
export const hasFixedTimes = (question) =>
  !isPast(question) || (isFixed(question.get("to") ?? "") && question.getAll("from").every(isFixed));

/** @type {(start: string, end: string) => {from: string, to: string}} */
const wholeSeconds = (start, end) => ({
  from: fixed(Math.floor(Date.parse(start) / SECOND) * SECOND),
  to: fixed(Math.floor(Date.parse(end) / SECOND + 1) * SECOND),
});

/**
 * The question with times that mean the same to anyone, at any time. For files, no span is all of them.
 * @type {(question: Question, site: Site, signal: AbortSignal) => Promise<Question>}
 */
export async function withFixedTimes(question, site, signal) {
  if (hasEnded(site) && !question.has("from") && (question.get("to") ?? "now") === "now") {
    /** @type {Covered} */
    const { start, end } = (await get("v1/top?window=all&k=1", signal)).window;
    if (start && end) return changed(question, { ...wholeSeconds(start, end), timezone: null, window: null });
  }
  const parameters = changed(keeping(question, ["from", "timezone"]), {
    to: question.get("to") ?? "now",
    offset: question.has("timezone") ? `${offset(now()) / SECOND}` : null,
  });
  /** @type {Times} */
  const times = await get(`v1/time?${parameters}`, signal);
  /** @type {(end: "from" | "to") => string | null} */
  const time = (end) => {
    const [given, read] = [question.get(end) ?? "", times[end]];
    return isFixed(given) ? given : read && fixed(Math.floor(Date.parse(read) / SECOND) * SECOND);
  };
  return changed(question, {
    from: time("from"),
    to: time("to"),
    timezone: null,
    window: null,
  });
}
