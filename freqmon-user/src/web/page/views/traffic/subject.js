// What an answer's figures are of: the link, the traffic that a filter leaves, or one key.

/** @import {Answer, Bounds, Row} from "../../model/documents.js" */

/**
 * A capture without times has no ends either, but it has packets.
 * @param {Answer} answer
 */
export const isUnknown = ({ window, total }) => window.start === null && total.packets === 0;

/**
 * All that the rows are shares of.
 * @type {(answer: Answer, isFiltered: boolean) => number}
 */
export const wholeOf = ({ metric, sample, keyed, total }, isFiltered) =>
  metric === "flows" ? (sample?.flows?.estimate ?? 0) : (isFiltered ? keyed : total)[metric];

/**
 * What a host or an account received or sent.
 * @type {(answer: Answer, row: Row, side: "to" | "from") => Bounds | undefined}
 */
export function sideOf({ metric }, row, side) {
  const amount = metric === "flows" ? undefined : row[side]?.[metric];
  if (amount === undefined) return undefined;
  return row.sides?.[side] ?? { estimate: amount, lower: amount, upper: amount };
}

/**
 * One account's bill takes its sides from both directions, where this answer has only one.
 * @param {Answer} answer
 */
export const areSidesInBill = ({ by, direction }) => by === "account" && direction === "in";

/**
 * What goes before a figure that is from samples, and not exact.
 * @type {(answer: Answer, bounds?: Bounds) => string}
 */
export const about = ({ confidence }, bounds) =>
  confidence < 1 && !(bounds && (bounds.estimate === null || bounds.lower === bounds.upper)) ? "≈ " : "";
