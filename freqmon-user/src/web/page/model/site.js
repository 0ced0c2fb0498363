// What can be asked of this server.

/** @import {Capabilities, Status} from "./documents.js" */
/** @import {Question} from "./question.js" */
/** @typedef {Status & Capabilities} Site */

import { FIELDS } from "./fields.js";
import { pageOf } from "./question.js";

/** In the menu of views, these stand for the parameter `prefixes`. */
export const PREFIXES = " prefixes";
export const PREFIX_LENGTHS = ["/24", "/16/48", "/8/32"];

/** @param {Site} site */
export const isFleet = (site) => site.source?.kind === "clickhouse";

/** @param {Site} site */
export const hasRouters = (site) => isFleet(site) || (site.routers ?? []).length > 1;

/** @param {Site} site */
export const hasHistory = (site) => Boolean(site.history ?? site.source);

/** @param {Site} site */
export const hasAccounts = (site) => site.views.some(({ by }) => by === "account");

/** @param {Site} site */
export const hasSamples = (site) => site.samples && site.algorithm === "frequent";

/**
 * Whether the traffic has a fixed end, as a file's has.
 * @param {Site} site
 */
export const hasEnded = (site) => Boolean(site.source?.ends);

/**
 * The views that have certain bounds, and those that only samples answer.
 * @param {Site} site
 */
export function viewsOf(site) {
  const keys = [...new Set(site.views.map(({ by }) => by))];
  const hasPrefixes = (/** @type {string} */ end) =>
    PREFIX_LENGTHS.every((length) => keys.includes(end + length));
  const certain = [
    ...keys,
    ...(keys.includes("src") && keys.includes("dst") && site.algorithm === "frequent" ? ["host"] : []),
    ...["src", "dst"].filter(hasPrefixes).map((end) => end + PREFIXES),
    ...(site.sources.length > 1 ? ["iface"] : []),
    ...(hasRouters(site) ? ["router"] : []),
  ];
  const isSampled = (/** @type {string} */ field) =>
    !["account", "iface", "router"].includes(field) && (site.networks || !/-(as|country)$/.test(field));
  const others = ["pair", "flow", "src/24", "dst/24", `src${PREFIXES}`, `dst${PREFIXES}`];
  const sampled = hasSamples(site) ? [...Object.keys(FIELDS).filter(isSampled), ...others] : [];
  return { certain: [...new Set(certain)], sampled: sampled.filter((view) => !certain.includes(view)) };
}

/** @type {(question: Question, site: Site) => string} */
export function viewOf(question, site) {
  if (question.has("prefixes")) return question.get("prefixes") + PREFIXES;
  const first = site.views.find(({ metric }) => metric === (question.get("metric") ?? metric));
  return question.get("by") ?? (first ?? site.views[0])?.by ?? "src";
}

/**
 * The counted ones come first.
 * @type {(view: string, site: Site) => string[]}
 */
export function metricsOf(view, site) {
  const counted = site.views
    .filter(({ by }) => by === view.replace(PREFIXES, "/24"))
    .map(({ metric }) => metric);
  const others = hasSamples(site) || counted.length === 0 ? ["bytes", "packets"] : [];
  const flows = hasSamples(site) && !/account|iface|router/.test(view) ? ["flows"] : [];
  return [...new Set([...counted, ...others, ...flows])];
}

/** @type {(question: Question, site: Site) => string} */
export function windowOf(question, site) {
  const page = pageOf(question);
  const live = page === "explain" ? "5m" : "1m";
  const usual =
    page === "alerts" || hasEnded(site) ? "all" : site.source || page === "accounts" ? "1h" : live;
  return question.get("window") ?? usual;
}
