// The API's parameters for a question.

/** @import {Question} from "./question.js" */
/** @import {Site} from "./site.js" */

import { followedKey } from "./follow.js";
import { changed, FILTER, isPast, keeping, PLACE, VIEW } from "./question.js";
import { windowOf } from "./site.js";

/**
 * The span and the place.
 * @type {(question: Question, site: Site) => URLSearchParams}
 */
export const scopeOf = (question, site) =>
  changed(
    keeping(question, ["from", "to", ...PLACE]),
    isPast(question)
      ? { to: question.get("to") ?? "now", recent: "true" }
      : { window: windowOf(question, site) },
  );

/**
 * For `v1/top`, or with a `value` for `v1/get`.
 * @type {(question: Question, site: Site) => URLSearchParams}
 */
export function answerParameters(question, site) {
  const key = followedKey(question, site);
  const own = keeping(key?.rest ?? question, [...VIEW, ...FILTER, "peak"]);
  const matches = own.getAll("match");
  return changed(new URLSearchParams([...own, ...scopeOf(question, site)]), {
    // The server takes several as alternatives.
    match: matches.map((it) => (matches.length > 1 && /\bor\b|\|\|/.test(it) ? `(${it})` : it)).join(" and "),
    ...(key && { by: key.by, value: key.value, prefixes: null, over: null, k: null }),
  });
}

/** @param {URLSearchParams} parameters */
export const answerRoute = (parameters) => `v1/${parameters.has("value") ? "get" : "top"}?${parameters}`;
