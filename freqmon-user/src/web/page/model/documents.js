// The server's documents, as far as the page reads them. api/openapi.json describes them in full.

/** @import {Metric, Range} from "../base/units.js" */

/**
 * @typedef {{bytes: number, packets: number}} Amount
 * @typedef {Range & {estimate: number | null}} Bounds
 * @typedef {{start: string | null, end: string | null, seconds: number}} Covered
 * @typedef {Record<string, string | number>} Fields
 * @typedef {{fields: Fields, label?: string | null, labels?: Record<string, string>}} Named
 */

/**
 * @typedef {Bounds & Amount & Named & {key: string, certain: boolean, directions?: {in: Bounds, out: Bounds},
 *   sides?: {to: Bounds, from: Bounds}, to?: Amount, from?: Amount}} Row
 * @typedef {{samples: number, p95: {lower: number, upper: number} | null, refused: string | null}} Usage
 * @typedef {{by: string, prefixes?: string, metric: Metric, algorithm: string, assumes?: string, confidence: number,
 *   sample?: {records: number, flows?: Bounds, matched_bytes?: Bounds}, interfaces: string[],
 *   routers?: string[], direction: string | null,
 *   window: Covered, peak?: string, total: Amount, keyed: Amount, skipped: Record<string, Amount>,
 *   directions?: {in: Amount, out: Amount}, unlisted_max: number | null, remainder?: Bounds, complete: boolean,
 *   threshold?: number, left_out?: string[], warnings?: string[], rows: Row[],
 *   gaps?: {start: string, end: string, interfaces: string[]}[], usage?: Record<string, Usage>,
 *   link_usage?: Record<string, Usage>}} Answer
 * @typedef {{start: string, end: string, seconds: number, total: Amount, values: Bounds[], remainder: number}} Point
 * @typedef {{answer: Answer, points: Point[]}} Series
 */

/**
 * @typedef {{version: string, algorithm: string, interval_seconds: number, keeping_up: boolean, sources: string[],
 *   views: {by: string, metric: Metric}[], only: string[], except: string[],
 *   config?: {error: string | null, rules: number}, history?: {problems: string[]},
 *   clickhouse?: {error: string | null}, source?: {kind: string, name: string, ends: boolean}, routers?: string[],
 *   interfaces: {name: string, direction: string, state: string, pattern: string | null}[]}} Status
 * @typedef {{samples: boolean, networks: boolean, link_speeds: Record<string, number>}} Capabilities
 * @typedef {{now: string, timezone: string | null, from: string | null, to: string | null}} Times
 */

/**
 * @typedef {Named & {rule: string, level: string, by: string, metric: Metric, key: string | null,
 *   interfaces: string[], direction: string | null, router?: string}} Subject what an alert or an incident is about
 * @typedef {Subject & Bounds & {since: string | null, over: boolean, threshold: number, total: number,
 *   window: Covered}} Alert
 * @typedef {{alerts: Alert[], omitted?: number, rules: {name: string, error: string | null}[]}} Alerts
 * @typedef {Subject & {id: string, start: string, end: string | null, duration: number, closed: string | null,
 *   peak: (Bounds & {seconds: number, rate: number | null}) | null, volume: Bounds, rates: (number | null)[],
 *   step: number, explanation: Explanation | null}} Incident
 * @typedef {{incidents: Incident[], warnings: string[]}} Incidents
 */

/**
 * @typedef {{match: string, packets: Bounds, bytes: Bounds, baseline_packets: Bounds,
 *   baseline_target_packets: Bounds, baseline_packets_without_ttl?: Bounds, separates: boolean | null}} Filter
 * @typedef {Filter & {name: string, flood: boolean, reason: string, target: string, label?: string,
 *   sources: Bounds & {forged: boolean}, top_sources: {network: string, label?: string, share: number}[]}} Vector
 * @typedef {{window: Covered, baseline: Covered | null, confidence: number, total: Amount, vectors: Vector[],
 *   filter: Filter | null, warnings?: string[], formats?: Record<string, string>}} Explanation
 */

/**
 * @typedef {{account: string, to_bytes: number | null, from_bytes: number | null, to_p95_bps: number | null,
 *   from_p95_bps: number | null, billable_p95_bps: number | null, samples: number, missing_samples: number,
 *   partial_samples: number}} Bill
 * @typedef {{name: string, points: {start: string, end: string, seconds: number, bytes: number}[]}} Line
 * @typedef {{accounts: Bill[], lines: Line[], left_out: string[], warnings: string[]}} Report
 */

export {};
