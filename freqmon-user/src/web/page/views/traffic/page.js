// The main view: the top keys, or one key, as a chart and a table.

/** @import {Child} from "../../base/dom.js" */
/** @import {Answer, Report, Row, Series} from "../../model/documents.js" */
/** @import {Question} from "../../model/question.js" */
/** @import {Context, View} from "../view.js" */

import { html } from "../../base/dom.js";
import { SECOND } from "../../base/time.js";
import { fieldsOf, noun } from "../../model/fields.js";
import { followedKey, inView, keyAsFilter } from "../../model/follow.js";
import {
  changed,
  go,
  href,
  isFiltered,
  isPast,
  keeping,
  PLACE,
  SPAN,
  withSpan,
} from "../../model/question.js";
import { answerParameters, answerRoute } from "../../model/requests.js";
import { hasSamples, windowOf } from "../../model/site.js";
import { get, getOrRefusal, Refusal } from "../../server/client.js";
import { card, titleBar } from "../../widgets/card.js";
import { assignColours, COLOURS } from "../../widgets/keys.js";
import { empty, message } from "../../widgets/messages.js";
import { csvButton, linesOf } from "../../widgets/table.js";
import { billCard, billChart, billLegend, reportRoute } from "../bill.js";
import { refreshMsOf, underChart } from "../view.js";
import { titleOf, trafficHeading } from "./heading.js";
import { notesOf } from "./notes.js";
import { seriesChart, seriesRoute } from "./series.js";
import { isUnknown } from "./subject.js";
import { trafficTable } from "./table.js";

const BREAKDOWNS = ["src", "dst", "service", "sport", "dport", "length", "tcp-flags"];

/** @type {(context: Context, followed: Row | undefined) => Child} */
function explainLink({ question, site }, followed) {
  const term = question.getAll("only").find((it) => /^(dst|host)=[^,-]+$/.test(it));
  const target = followed?.fields.dst ?? followed?.fields.host ?? term?.split("=")[1];
  // A rise is found against the calm before it, which a short window lacks.
  const window = ["10s", "1m"].includes(question.get("window") ?? "") ? null : question.get("window");
  const next = changed(keeping(question, [...SPAN, ...PLACE]), {
    page: "explain",
    target: target?.toString(),
    peak: null,
    window,
  });
  return hasSamples(site) && html("a", { class: "button small", href: href(next) }, "Explain this traffic");
}

/** @type {(context: Context, answer: Answer, rest: Question) => HTMLElement} */
function nextLinks({ question, site }, { by }, rest) {
  const views =
    hasSamples(site) && by !== "account" ? BREAKDOWNS.filter((it) => !fieldsOf(by).includes(it)) : [];
  /** @param {string} view */
  const link = (view) =>
    html("a", { class: "button small", href: href(inView(keyAsFilter(question, site), view)) }, noun(view));
  return html(
    "div",
    { class: "next-links" },
    views.length > 0 && html("nav", { "aria-label": "Break down by" }, "Break down by", ...views.map(link)),
    html("a", { href: href(rest) }, "Back to the top keys"),
  );
}

/** @param {Question} question */
function exactButton(question) {
  const next = changed(question, { exact: question.has("exact") ? null : "true" });
  const attributes = {
    type: "button",
    class: "small",
    "aria-pressed": `${question.has("exact")}`,
    onclick: () => go(next),
  };
  return html("button", attributes, "Exact counts");
}

/** @type {View} */
export async function trafficPage(context) {
  const { question, site, signal } = context;
  const [parameters, key] = [answerParameters(question, site), followedKey(question, site)];
  const account = key?.by === "account" && key.value;
  // A window of minutes has too few five-minute samples to draw.
  const drawsBill = account && (isPast(question) || !/^(\d+[sm]|1h)$/.test(windowOf(question, site)));
  /** @type {Answer} */
  const answer = await get(answerRoute(parameters), signal);
  /** @type {[Series | Refusal | false, Report | Refusal | false]} */
  const [series, outcome] = await Promise.all([
    !drawsBill && getOrRefusal(seriesRoute(parameters), signal),
    account && getOrRefusal(reportRoute(context, { account }), signal),
  ]);
  const report = !(outcome instanceof Refusal) && outcome;
  const refusal = [series, drawsBill && outcome].find((it) => it instanceof Refusal);
  const drawn = !(series instanceof Refusal) && series;
  assignColours((drawn ? drawn.answer : answer).rows.slice(0, COLOURS).map((row) => row.key));

  // One key on each of several routers or interfaces has several rows.
  const followed = key && answer.rows.length === 1 ? answer.rows[0] : undefined;
  const [isOneKey, filtered] = [Boolean(key), isFiltered(parameters)];
  const picture = drawn
    ? seriesChart(context, drawn, answer, isOneKey)
    : report && drawsBill && billChart(context, report);
  const everything = html(
    "a",
    { href: href(withSpan(question, { window: "all" })) },
    "Show all that there is",
  );
  const name = answer.prefixes ? "prefix" : noun(answer.by);
  return {
    title: titleOf(answer, followed, filtered),
    route: answerRoute(parameters),
    refreshMs: refreshMsOf(
      context,
      SECOND * Math.max(site.interval_seconds, answer.window.seconds > 120 ? 5 : 1),
    ),
    end: isPast(question) || site.source ? null : answer.window.end,
    nodes: [
      card(
        "chart",
        trafficHeading(answer, followed, filtered),
        picture,
        refusal && html("div", { id: "no-chart", class: "quiet" }, "No chart. ", ...message(refusal.message)),
        isUnknown(answer) &&
          empty("No traffic is known of this span. ", question.get("window") !== "all" && everything),
        (picture || history.state?.zoomed) &&
          underChart(...(drawsBill ? billLegend() : [explainLink(context, followed)])),
      ),
      report && billCard(context, report),
      card(
        "table",
        titleBar(
          key ? `This ${name}` : `By ${name}`,
          !answer.by.startsWith("account") && answer.metric === "bytes" && exactButton(question),
          csvButton(answer.by, () => linesOf(answer)),
        ),
        answer.rows.length > 0 && trafficTable(context, answer, isOneKey, filtered),
        html(
          "div",
          { id: "footnotes", class: "notes" },
          ...notesOf(question, answer, isOneKey, filtered),
          key && nextLinks(context, answer, key.rest),
        ),
      ),
    ],
  };
}
