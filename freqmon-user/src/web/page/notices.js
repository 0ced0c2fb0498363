// What needs attention: standing alerts, and anything that is wrong with the daemon or the question.

/** @import {Alert, Status} from "./api.js" */
/** @import {Child} from "./dom.js" */

import { fill, find, html } from "./dom.js";
import { describe, tag } from "./keys.js";
import { clock, isExact, list, range, rate } from "./units.js";

const MAX_ALERTS = 4;

/** @type {(tone: "bad" | "warn", title: string, ...text: Child[]) => Element} */
const notice = (tone, title, ...text) =>
  html("p", { class: `notice ${tone}` }, html("strong", {}, title), " ", ...text);

/**
 * @param {Alert} alert
 * @param {Status} status
 */
function alertNotice(alert, { sources }) {
  const {
    rule,
    level,
    metric,
    key,
    since,
    window: { seconds },
  } = alert;
  const end = alert.fields.src === undefined ? "dst" : "src";
  // An alert on prefixes names the view of addresses, which does not hold them.
  const isPrefix = alert.by === end && key?.includes("/");
  const question = new URLSearchParams(
    isPrefix ? { prefixes: end, metric } : { by: alert.by, metric, value: key ?? "" },
  );
  if (alert.direction) question.set("direction", alert.direction);
  // The members of a pattern cannot be asked for by name.
  if (alert.interfaces.every((name) => sources.includes(name))) {
    for (const name of alert.interfaces) question.append("iface", name);
  }
  return notice(
    level === "certain" ? "bad" : "warn",
    rule,
    html("a", { href: `?${question}` }, key === null ? "A key that is not listed" : describe(alert.fields)),
    tag(alert.label),
    ` at ${isExact(alert) ? rate(alert.lower, metric, seconds) : range(alert, metric, seconds)} `,
    html(
      "span",
      { class: "quiet" },
      `· ${level}${since ? ` since ${clock(since)}` : ""}${alert.over ? "" : ", now under"}`,
    ),
  );
}

/**
 * @param {Status} status
 * @param {Alert[]} alerts
 * @param {number} omitted How many more stand.
 */
export function showNotices(status, alerts, omitted = 0) {
  // The members of a pattern come and go as a matter of course.
  const stopped = status.interfaces.filter(
    ({ state, pattern }) => state === "failed" || (!pattern && state !== "counting"),
  );
  const conditions = [...status.only.map((it) => `only ${it}`), ...status.except.map((it) => `except ${it}`)];
  fill(
    find("#notices"),
    ...alerts.slice(0, MAX_ALERTS).map((alert) => alertNotice(alert, status)),
    alerts.length > MAX_ALERTS &&
      notice(
        "warn",
        `${alerts.length + omitted - MAX_ALERTS} more`,
        html("a", { href: "v1/alerts" }, "All alerts"),
      ),
    stopped.length > 0 &&
      notice(
        "warn",
        "Not counted",
        list([...new Set(stopped.map(({ name, state }) => `${name} (${state})`))]),
      ),
    !status.keeping_up &&
      notice(
        "warn",
        "Falling behind",
        "Every packet is counted, but intervals or rules are late: raise --interval.",
      ),
    status.config?.error && notice("warn", "Reload refused", status.config.error),
    ...(status.history?.problems ?? []).map((problem) => notice("warn", "History", problem)),
    status.clickhouse?.error && notice("warn", "ClickHouse", status.clickhouse.error),
    conditions.length > 0 && html("p", { class: "notice quiet" }, `The daemon counts ${list(conditions)}.`),
  );
}

/**
 * @param {string} [title] none to clear it
 * @param {string} [text]
 */
export function showProblem(title, text) {
  fill(find("#problem"), title && notice("bad", title, text));
}
