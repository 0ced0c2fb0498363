// The daemon's documents, as far as the page reads them, and the questions that fetch them.

/**
 * @typedef {"bytes" | "packets"} Metric
 * @typedef {Record<Metric, number>} Amount
 * @typedef {{lower: number | null, upper: number | null}} Range
 * @typedef {Range & {estimate: number | null}} Bounds
 * @typedef {{start: string | null, end: string | null, seconds: number}} Covered
 * @typedef {{src?: string, dst?: string, sport?: number, dport?: number, proto?: number, account?: string}} Fields
 * @typedef {Bounds & Amount & {key: string, fields: Fields, certain: boolean, label?: string,
 *   directions?: {in: Bounds, out: Bounds}}} Row
 * @typedef {{by: string, prefixes?: string, metric: Metric, algorithm: string, assumes?: string, confidence: number,
 *   interfaces: string[], direction: string, window: Covered, total: Amount, skipped: Record<string, Amount>,
 *   directions?: {in: Amount, out: Amount}, unlisted_max: number | null, complete: boolean, threshold?: number,
 *   left_out?: string[], warnings?: string[], gaps?: {start: string, end: string}[], rows: Row[],
 *   usage?: Record<string, Usage>, link_usage?: Record<string, Usage>}} Answer
 * @typedef {{p95: {lower: number, upper: number} | null}} Usage
 * @typedef {{start: string, end: string, seconds: number, total: Amount, values: Bounds[], remainder: number}} Point
 * @typedef {{answer: Answer, points: Point[]}} Series
 * @typedef {{version: string, algorithm: string, interval_seconds: number, keeping_up: boolean, sources: string[],
 *   views: {by: string, metric: Metric}[], only: string[], except: string[], config?: {error: string | null},
 *   history?: {problems: string[]}, clickhouse?: {error: string | null},
 *   interfaces: {name: string, direction: string, state: string, pattern: string | null}[]}} Status
 * @typedef {Bounds & {rule: string, level: string, since: string | null, over: boolean, by: string, metric: Metric,
 *   key: string | null, fields: Fields, label: string | null, window: Covered, interfaces: string[],
 *   direction: string | null}} Alert
 */

/** What the page's address may hold: the API's own parameters. */
const PARAMETERS = [
  "by",
  "prefixes",
  "metric",
  "iface",
  "direction",
  "window",
  "from",
  "to",
  "peak",
  "k",
  "over",
  "value",
];
const DEFAULT_WINDOW = "1m";
const TIMEOUT_MS = 15_000;

/** The daemon answered, and said no. */
export class Refusal extends Error {}

/** @param {URLSearchParams} question */
export const isPast = (question) => ["from", "to", "peak"].some((name) => question.has(name));

/** The question in the page's address. */
export function currentQuestion() {
  const given = [...new URLSearchParams(location.search)];
  const question = new URLSearchParams(given.filter(([name, value]) => value && PARAMETERS.includes(name)));
  if (!isPast(question) && !question.has("window")) question.set("window", DEFAULT_WINDOW);
  return question;
}

/**
 * @param {URLSearchParams} question
 * @param {Record<string, string | null>} changes null removes a parameter
 */
export function changed(question, changes) {
  const result = new URLSearchParams(question);
  for (const [name, value] of Object.entries(changes)) {
    if (value) result.set(name, value);
    else result.delete(name);
  }
  return result;
}

/** @param {URLSearchParams} question */
export const answerRoute = (question) => `v1/${question.has("value") ? "get" : "top"}?${question}`;

/**
 * @param {string} route relative, so that the page also works under a proxy's prefix
 * @param {AbortSignal} signal
 * @returns {Promise<any>}
 */
export async function get(route, signal) {
  // Browsers refuse to fetch from an address with a password in it, which the page's own may have.
  const url = new URL(route, location.origin + location.pathname);
  const reply = await fetch(url, { signal: AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]) });
  const body = await reply.json();
  if (reply.ok) return body;
  throw reply.status === 503 ? new Error(body.error) : new Refusal(body.error);
}
