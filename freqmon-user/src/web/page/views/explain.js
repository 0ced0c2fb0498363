// The greatest rise in a span, whether or not a rule saw it.

/** @import {Explanation} from "../model/documents.js" */
/** @import {View} from "./view.js" */

import { html } from "../base/dom.js";
import { rate } from "../base/units.js";
import { changed, go, href, keeping, PLACE, SPAN } from "../model/question.js";
import { scopeOf } from "../model/requests.js";
import { windowOf } from "../model/site.js";
import { get } from "../server/client.js";
import { card, coveredText, figure, heading } from "../widgets/card.js";
import { explanationCards, headline } from "./explanation.js";

/** @type {View} */
export async function explainPage({ question, site, signal }) {
  const target = question.get("target");
  const route = `v1/explain?${changed(scopeOf(question, site), { target, format: "all" })}`;
  /** @type {Explanation} */
  const explanation = await get(route, signal);
  const { window, total } = explanation;
  const traffic = changed(keeping(question, [...SPAN, ...PLACE]), {
    window: question.has("to") ? null : windowOf(question, site),
  });
  const figures = [
    figure("All traffic", rate(total.bytes, "bytes", window.seconds)),
    figure("Packets", rate(total.packets, "packets", window.seconds)),
  ];
  return {
    title: headline(explanation),
    route,
    // A filter must not change while it is read.
    refreshMs: Infinity,
    nodes: [
      card(
        "explain",
        heading(
          [headline(explanation)],
          [coveredText(window), target && ` · only traffic to ${target}`],
          figures,
        ),
        html(
          "div",
          { class: "under-chart" },
          html("button", { type: "button", class: "small", onclick: () => go(question) }, "Look again"),
          target &&
            html(
              "a",
              { class: "button small", href: href(changed(question, { target: null })) },
              "Look at all traffic",
            ),
        ),
      ),
      explanationCards(explanation, traffic),
    ],
  };
}
