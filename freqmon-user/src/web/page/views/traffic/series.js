// The chart of the top keys over time, stacked under the remainder.

/** @import {Answer, Series} from "../../model/documents.js" */
/** @import {Context} from "../view.js" */

import { perSecond, range, rate } from "../../base/units.js";
import { changed } from "../../model/question.js";
import { chart, readout, spanOf } from "../../widgets/chart.js";
import { colourClass, COLOURS, keyName } from "../../widgets/keys.js";
import { zoomOf } from "../view.js";
import { about } from "./subject.js";

/**
 * The chart shows the whole span around a busiest minute, and the longest of the prefixes.
 * @param {URLSearchParams} parameters those of the answer
 */
export function seriesRoute(parameters) {
  const k = String(Math.min(Number(parameters.get("k")) || COLOURS, COLOURS));
  const by = parameters.has("prefixes") ? `${parameters.get("prefixes")}/24` : parameters.get("by");
  return `v1/series?${changed(parameters, { k, by, prefixes: null, peak: null })}`;
}

/**
 * @param {Context} context
 * @param {Series} series
 * @param {Answer} shown the answer in the table
 * @param {boolean} isOneKey
 */
export function seriesChart(context, { answer, points }, { peak, window: { start, end } }, isOneKey) {
  const { rows, metric } = answer;
  const hasRest = !isOneKey && metric !== "flows";
  return chart(isOneKey ? "This key over time" : "The top keys over time", {
    metric,
    layers: [...rows.map((row) => colourClass(row.key)), ...(hasRest ? ["remainder"] : [])],
    sampled: answer.confidence < 1,
    mark: peak && start && end ? spanOf({ start, end }) : undefined,
    zoom: zoomOf(context),
    points: points.map(({ values, remainder, seconds, total, ...times }) => ({
      ...spanOf(times),
      rates: [...values.map((it) => it.estimate ?? 0), ...(hasRest ? [remainder] : [])].map((amount) =>
        perSecond(amount, metric, seconds),
      ),
      describe: () =>
        readout([
          ...values.map((bounds, index) => ({
            colour: colourClass(rows[index]?.key ?? ""),
            name: keyName(rows[index] ?? { fields: {} }),
            rate: about(answer, bounds) + rate(bounds.estimate, metric, seconds),
            bounds: range(bounds, metric, seconds),
          })),
          ...(hasRest
            ? [{ colour: "", name: ["Everything else"], rate: rate(remainder, metric, seconds) }]
            : []),
          ...(metric === "flows"
            ? []
            : [{ name: ["All traffic"], rate: rate(total[metric], metric, seconds) }]),
        ]),
    })),
  });
}
