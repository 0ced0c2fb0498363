// Beside the main view, for the same span and filter: the links, and the top hosts, services and networks.

/** @import {Child} from "../base/dom.js" */
/** @import {Answer, Bounds, Row} from "../model/documents.js" */
/** @import {Column} from "../widgets/table.js" */
/** @import {Context} from "./view.js" */

import { html } from "../base/dom.js";
import { rate } from "../base/units.js";
import { inView, keyAsFilter } from "../model/follow.js";
import { changed, href, isFiltered } from "../model/question.js";
import { answerParameters, answerRoute } from "../model/requests.js";
import { hasEnded, hasRouters, hasSamples, viewOf, viewsOf } from "../model/site.js";
import { getOrRefusal, Refusal } from "../server/client.js";
import { card, certainty, titleBar } from "../widgets/card.js";
import { keyLinks } from "../widgets/keys.js";
import { empty, message, warningNotes } from "../widgets/messages.js";
import { bar, csvButton, linesOf, table } from "../widgets/table.js";
import { linkCard } from "./link.js";
import { incomingOnlyNote } from "./traffic/notes.js";
import { about, isUnknown, sideOf, wholeOf } from "./traffic/subject.js";

const ROWS = 5;

/** @type {(context: Context, title: string, answer: Answer, isFiltered: boolean) => HTMLElement} */
function rowsOf({ question, site }, title, answer, isFiltered) {
  /** @param {Bounds | undefined} bounds */
  const rateOf = (bounds) => [
    about(answer, bounds),
    rate(bounds?.estimate ?? null, answer.metric, answer.window.seconds),
  ];
  /** @type {Column<Row>[]} */
  const figures = answer.rows[0]?.sides
    ? [
        { kind: "side", title: "Download", cell: (row) => rateOf(sideOf(answer, row, "to")) },
        { kind: "side", title: "Upload", cell: (row) => rateOf(sideOf(answer, row, "from")) },
      ]
    : [{ kind: "side", title: "Rate", cell: rateOf }];
  /** @param {Row} row */
  const cell = (row) => [
    html("div", {}, ...keyLinks(row, question, site)),
    bar(row, wholeOf(answer, isFiltered)),
  ];
  return table({ label: title }, [{ kind: "name", title: "Name", cell }, ...figures], answer.rows, (row) => ({
    "data-key": row.key,
    class: answer.confidence < 1 ? "sampled" : "",
  }));
}

/** @type {(context: Context, title: string, view: string) => Promise<Child>} */
async function panel(context, title, view) {
  const { question, site, signal } = context;
  const metric = question.get("metric") === "packets" ? "packets" : null;
  const parameters = answerParameters(
    changed(inView(question, view), { metric, k: `${ROWS}`, over: null }),
    site,
  );
  /** @type {Answer | Refusal} */
  const answer = await getOrRefusal(answerRoute(parameters), signal);
  if (answer instanceof Refusal) return card(view, titleBar(title), empty(...message(answer.message)));
  if (isUnknown(answer)) return undefined;
  const more = html(
    "a",
    { class: "button small", href: href(inView(question, view)), "aria-label": `More: ${title}` },
    "More",
  );
  const hasRows = answer.rows.length > 0;
  return card(
    view,
    titleBar(title, certainty(answer), hasRows && csvButton(title, () => linesOf(answer)), hasRows && more),
    hasRows ? rowsOf(context, title, answer, isFiltered(parameters)) : empty("None had traffic."),
    view === "host" &&
      html(
        "div",
        { class: "notes" },
        incomingOnlyNote(answer, question),
        ...warningNotes(answer.warnings?.filter((it) => /local/.test(it))),
      ),
  );
}

/**
 * One card after another, so that they leave the server room for other questions.
 * @type {(context: Context) => Promise<Child[]>}
 */
export async function overview(given) {
  const { site } = given;
  const context = { ...given, question: keyAsFilter(given.question, site) };
  const { certain, sampled } = viewsOf(site);
  const usable = !hasSamples(site) && isFiltered(context.question) ? [] : [...certain, ...sampled];
  /** @type {[string, string[]][]} */
  const panels = [
    ["Routers", hasRouters(site) ? ["router"] : []],
    ["Your hosts", ["host"]],
    ["Services", ["service", "dport"]],
    ["Source networks", ["src-as", "src/24"]],
  ];
  // Samples know nothing of accounts, so the cards would be about other traffic than the account's.
  if (viewOf(given.question, site) === "account" && given.question.has("value")) return [];
  const hasLinks = !hasRouters(site) && !hasEnded(site) && site.algorithm === "frequent";
  const cards = [
    hasLinks && (await linkCard(context).catch((it) => !(it instanceof Refusal) && Promise.reject(it))),
  ];
  for (const [title, views] of panels) {
    const view = views.find((it) => usable.includes(it));
    if (view) cards.push(await panel(context, title, view));
  }
  return cards;
}
