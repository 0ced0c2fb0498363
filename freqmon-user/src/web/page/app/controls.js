// The form. It holds no state: it shows the question in the address, and proposes the next one.

/** @import {Question} from "../model/question.js" */
/** @import {Site} from "../model/site.js" */

import { find, findAs } from "../base/dom.js";
import { FIELDS, fieldsOf } from "../model/fields.js";
import { withTyped } from "../model/filter.js";
import { inView, keyAsFilter, regrouped } from "../model/follow.js";
import { changed, currentQuestion, go, pageOf } from "../model/question.js";
import { hasEnded, hasSamples, metricsOf, PREFIXES, viewOf, viewsOf } from "../model/site.js";
import { showMenu, showSegments, showText } from "./choices.js";
import { showFilter, wireRouterMenu, withRouterToggled } from "./filter-bar.js";
import { afterSpanChange, showSpan } from "./span-controls.js";

const ROWS = ["10", "25", "100"];

const form = findAs("#controls", HTMLFormElement);

/**
 * A view as one of the first menu, and a field of the second.
 * @type {(view: string, site: Site) => [string, string]}
 */
function splitView(view, site) {
  const cut = view.lastIndexOf("+");
  return cut < 0 || viewsOf(site).certain.includes(view)
    ? [view, ""]
    : [view.slice(0, cut), view.slice(cut + 1)];
}

/** @type {(question: Question, site: Site) => void} */
function showView(question, site) {
  const [view, { certain, sampled }] = [viewOf(question, site), viewsOf(site)];
  const [first, second] = splitView(view, site);
  // A capture is counted anew for any view.
  showMenu("by", first, [], { Certain: certain, [hasEnded(site) ? "Others" : "From samples"]: sampled });
  /** @param {string} field */
  const joins = (field) =>
    ["router", "iface"].includes(field) || (field !== "account" && first !== "account" && hasSamples(site));
  const others = Object.keys(FIELDS).filter(
    (field) => [...certain, ...sampled].includes(field) && !fieldsOf(first).includes(field) && joins(field),
  );
  showMenu("and", second, [["", "–"], ...(first.endsWith(PREFIXES) ? [] : others)]);
  const metrics = metricsOf(view, site);
  showSegments("metric", question.get("metric") ?? metrics[0] ?? "bytes", metrics.toSorted(inMetricOrder));
  showMenu("k", question.get("k") ?? "10", ROWS);
}

/** @type {(a: string, b: string) => number} */
const inMetricOrder = (a, b) => Number(a === "flows") - Number(b === "flows") || a.localeCompare(b);

/** @type {(question: Question, site: Site | undefined) => void} */
export function showControls(question, site) {
  form.dataset.page = pageOf(question);
  showText("value", question.get("value") ?? "");
  showSpan(question, site);
  showFilter(question, site);
  if (!site) return;
  showView(question, site);
  showMenu("iface", question.getAll("iface").join(", "), [["", "all"], ...site.sources]);
  showMenu("direction", question.get("direction") ?? "", [["", "auto"], "in", "out", "both"]);
  find("#interfaces").hidden = hasEnded(site) && site.sources.length === 0 && !question.has("iface");
}

/** @type {(question: Question, site: Site, name: string, value: string) => Question} */
function afterChange(question, site, name, value) {
  const [first] = splitView(viewOf(question, site), site);
  /** @type {Record<string, () => Question>} */
  const special = {
    by: () => regrouped(question, site, value),
    and: () => inView(keyAsFilter(question, site), value ? `${first}+${value}` : first),
    match: () => withTyped(question, value),
    router: () => withRouterToggled(question, value),
  };
  const next =
    afterSpanChange(question, site, name, value) ?? special[name]?.() ?? changed(question, { [name]: value });
  if (pageOf(next) !== "traffic") return next;
  // The address always names its view, so that a link means the same after the daemon's defaults change.
  const view = viewOf(next, site);
  const metrics = metricsOf(view, site);
  return changed(inView(next, view), {
    metric: metrics.find((it) => it === next.get("metric")) ?? metrics[0],
  });
}

/** @param {() => Site | undefined} known */
export function wireControls(known) {
  /** @param {EventTarget | null} control */
  const apply = (control) => {
    const site = known();
    if (!site || !(control instanceof HTMLInputElement || control instanceof HTMLSelectElement)) return;
    const value = control.value.trim();
    if (control.name === "match") control.value = "";
    control.dataset.settled = control.value;
    if (control.name !== "match" || value) go(afterChange(currentQuestion(), site, control.name, value));
  };
  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("change", ({ target }) => apply(target));
  wireRouterMenu();
  // No change is reported for a part that comes back unedited, nor at once for a field that its × has emptied.
  form.addEventListener("keydown", ({ key, target }) => {
    if (key === "Enter" && target instanceof HTMLInputElement && target.name === "match") apply(target);
  });
  form.addEventListener("input", ({ target }) => {
    if (target instanceof HTMLInputElement && target.name === "value" && !target.value) apply(target);
  });
}
