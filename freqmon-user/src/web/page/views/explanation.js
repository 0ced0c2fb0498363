// What a flood is, what its filter would hit, and that filter in each format.

/** @import {Child} from "../base/dom.js" */
/** @import {Amount, Bounds, Explanation, Filter, Vector} from "../model/documents.js" */
/** @import {Question} from "../model/question.js" */

import { html } from "../base/dom.js";
import { period } from "../base/time.js";
import { capital, isExact, percent, plural, rateOrRange, scaled, volume } from "../base/units.js";
import { withTyped } from "../model/filter.js";
import { changed, href } from "../model/question.js";
import { card, certainty, confidenceText, titleBar } from "../widgets/card.js";
import { tag } from "../widgets/keys.js";
import { caution, empty, warningNotes } from "../widgets/messages.js";

const FORMATS = [
  { name: "nft", title: "nftables", use: "Save it to a file and load that with nft -f." },
  { name: "tcpdump", title: "tcpdump", use: "An expression for tcpdump, or for the filter on this page." },
  {
    name: "bird",
    title: "BIRD",
    use: "FlowSpec routes: include them, and export their table to your upstream.",
  },
  { name: "exabgp", title: "ExaBGP", use: "FlowSpec: put it inside a neighbor." },
];
const METRICS = /** @type {const} */ (["bytes", "packets"]);
const COPIED_MS = 2000;

/** @param {string} prefix */
const short = (prefix) => prefix.replace(prefix.includes(":") ? /\/128$/ : /\/32$/, "");

/**
 * Without the small parts that come with any flood.
 * @param {Vector[]} vectors
 */
export const mainFloods = (vectors) =>
  vectors.filter((it) => it.flood && it.name !== "backscatter and strays");

/** @param {Explanation} explanation */
export function headline({ vectors, window, total }) {
  if (window.start === null && total.packets === 0) return "Nothing is known of this span";
  const floods = mainFloods(vectors);
  const all = (/** @type {string[]} */ names) => new Intl.ListFormat("en-GB").format(new Set(names));
  if (floods.length === 0) return "No flood";
  return `${capital(all(floods.map((it) => it.name)))} to ${all(floods.map((it) => short(it.target)))}`;
}

/** @type {(filter: Filter, hit?: Bounds) => string} */
function collateralText({ baseline_packets: usual, baseline_target_packets: all }, hit = usual) {
  if (all.estimate === 0) return "unknown, since the target received nothing before the flood";
  if (hit.estimate === null || all.estimate === null) return "unknown, since nothing calmer came before";
  const bound = isExact(hit) || hit.upper === null ? "" : `; at most ${hit.upper.toLocaleString("en")}`;
  const own = `${isExact(all) ? "" : "about "}${plural(all.estimate, "packet")}`;
  return `${hit.estimate.toLocaleString("en")} of the target's ${own} before the flood (${percent(hit.estimate, all.estimate)}${bound})`;
}

/** @type {(filter: Filter, total: Amount) => string} */
const shares = (filter, total) =>
  METRICS.map(
    (it) => `${isExact(filter[it]) ? "" : "≈ "}${percent(filter[it].estimate, total[it])} of all ${it}`,
  ).join(", ");

/** @param {Vector} vector */
function sources({ sources, top_sources: top }) {
  const number = `${isExact(sources) ? "" : "about "}${scaled(sources.estimate ?? 0).join("")}`;
  if (sources.forged) return [`${number}, which look forged`];
  const networks = top
    .slice(0, 3)
    .map((it) =>
      html(
        "div",
        {},
        `${percent(it.share, 1)} in `,
        html("span", { class: "value" }, short(it.network)),
        " ",
        tag(it),
      ),
    );
  return [number, ...networks];
}

/** @type {(name: string, ...text: Child[]) => Child[]} */
const fact = (name, ...text) => [html("dt", {}, name), html("dd", {}, ...text)];

/** @type {(explanation: Explanation, vector: Vector, traffic: Question) => HTMLElement} */
function vectorFacts({ window: { seconds }, total }, vector, traffic) {
  const amounts = METRICS.map((metric) =>
    seconds > 0 ? rateOrRange(vector[metric], metric, seconds) : volume(vector[metric].estimate, metric),
  );
  const shown = href(changed(withTyped(traffic, vector.match), { by: "src" }));
  return html(
    "article",
    { class: "vector" },
    html(
      "h4",
      {},
      html("span", { class: `badge ${vector.flood ? "bad" : "good"}` }, vector.flood ? "Flood" : "No flood"),
      ` ${capital(vector.name)} to ${short(vector.target)} `,
      tag(vector),
    ),
    html(
      "dl",
      { class: "facts" },
      ...fact(seconds > 0 ? "Rate" : "Volume", amounts.join(", ")),
      ...fact("Share", shares(vector, total)),
      ...fact("Sources", ...sources(vector)),
      ...fact(
        "Matches",
        html("a", { class: "value", href: shown, title: "Show this traffic" }, vector.match),
      ),
      ...(vector.flood ? fact("Also hits", collateralText(vector)) : fact("Why", capital(vector.reason))),
    ),
  );
}

/** @param {Event} event */
async function copy({ currentTarget: button }) {
  const text = button instanceof HTMLElement && button.closest(".format")?.querySelector("pre");
  if (!text) return;
  getSelection()?.selectAllChildren(text);
  // Over plain HTTP there is no clipboard but through the selection.
  const isCopied =
    document.execCommand("copy") ||
    (await navigator.clipboard?.writeText(text.textContent).then(
      () => true,
      () => false,
    ));
  if (isCopied) getSelection()?.removeAllRanges();
  button.textContent = isCopied ? "Copied" : "Press Ctrl+C";
  setTimeout(() => (button.textContent = "Copy"), COPIED_MS);
}

/** @type {(explanation: Explanation, filter: Filter) => HTMLElement} */
function filterCard({ total, formats = {} }, filter) {
  const wider = filter.baseline_packets_without_ttl;
  const choices = FORMATS.map(({ name, title }, index) =>
    html(
      "label",
      {},
      html("input", { type: "radio", name: "format", value: name, checked: index === 0 }),
      title,
    ),
  );
  const texts = FORMATS.map(({ name, title, use }) =>
    html(
      "div",
      { class: `format ${name}` },
      html(
        "div",
        { class: "title-bar" },
        html("span", { class: "quiet" }, use),
        html(
          "button",
          { type: "button", class: "primary", title: `Copy the filter for ${title}`, onclick: copy },
          "Copy",
        ),
      ),
      html("pre", { tabindex: 0, role: "region", "aria-label": `The filter for ${title}` }, formats[name]),
    ),
  );
  return card(
    "filter",
    titleBar("The filter", html("span", { class: "quiet" }, "freqmon never drops a packet itself")),
    html(
      "dl",
      { class: "facts" },
      ...fact("Would stop", shares(filter, total)),
      ...fact("Would also hit", collateralText(filter)),
      ...(wider
        ? fact("As FlowSpec", `${collateralText(filter, wider)}, since FlowSpec cannot test the TTL`)
        : []),
    ),
    filter.separates === false && caution("No filter tells this flood from the target's own traffic."),
    html("div", { class: "segments", role: "radiogroup", "aria-label": "Format" }, ...choices),
    ...texts,
  );
}

/**
 * @param {Explanation} explanation
 * @param {Question} traffic the span and the place that its links lead to
 */
export function explanationCards(explanation, traffic) {
  const { vectors, filter, total, window, baseline, confidence, warnings } = explanation;
  const spans = [
    window.start && window.end && `Found in ${period(window.start, window.end)}`,
    baseline?.start && baseline.end && `compared with ${period(baseline.start, baseline.end)}`,
  ].filter(Boolean);
  return html(
    "div",
    { class: "pair", "data-key": "explanation" },
    card(
      "vectors",
      titleBar("Vectors", vectors.length > 0 && certainty(explanation)),
      ...vectors.map((vector) => vectorFacts(explanation, vector, traffic)),
      vectors.length === 0 &&
        empty(total.packets > 0 ? "No traffic stands out in this span." : "There are no packets to look at."),
      html(
        "div",
        { class: "notes" },
        spans.length > 0 &&
          html(
            "div",
            {},
            `${spans.join(", ")}. Each range holds with ${confidenceText(confidence)} confidence.`,
          ),
        ...warningNotes(warnings),
      ),
    ),
    filter && filterCard(explanation, filter),
  );
}
