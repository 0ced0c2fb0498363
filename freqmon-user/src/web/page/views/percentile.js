// What is said beside every 95th percentile.

import { duration, plural } from "../base/units.js";

export const SAMPLE_SECONDS = 300;
/** Of fewer samples, the top 5% is less than one. */
const LEAST_TO_DROP_ONE = 20;
const SAMPLES_IN_A_DAY = 288;

/** @param {number} samples */
export const samplesText = (samples) => plural(samples, "five-minute sample");

/** @param {number} samples */
export function shortSpanWarning(samples) {
  if (samples === 0 || samples >= SAMPLES_IN_A_DAY) return undefined;
  const result =
    samples < LEAST_TO_DROP_ONE
      ? "the percentile is simply the highest"
      : `${duration(samples * SAMPLE_SECONDS)} do not hold a whole day's course`;
  return `This span is too short for a fair percentile: it has only ${plural(samples, "sample")}, and ${result}.`;
}
