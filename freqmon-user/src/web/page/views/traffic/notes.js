// What an answer says of every other key, and all that qualifies it.

/** @import {Child} from "../../base/dom.js" */
/** @import {Answer} from "../../model/documents.js" */
/** @import {Question} from "../../model/question.js" */

import { html } from "../../base/dom.js";
import { period } from "../../base/time.js";
import { count, list, plural, rate, rateOrRange, volume } from "../../base/units.js";
import { noun } from "../../model/fields.js";
import { changed, href } from "../../model/question.js";
import { confidenceText } from "../../widgets/card.js";
import { caution, message, warningNotes } from "../../widgets/messages.js";
import { SAMPLE_SECONDS, samplesText, shortSpanWarning } from "../percentile.js";
import { isUnknown } from "./subject.js";
import { uncertaintyOf } from "./table.js";

/** @type {Record<string, string>} */
const SKIPPED = {
  not_ip: "other than IP",
  truncated: "cut short",
  too_deep: "with too many headers",
  excluded: "outside the filter",
};

/** @param {Child[]} text */
const note = (...text) => text.some(Boolean) && html("div", {}, ...text);

/** @param {Answer} answer */
function percentiles({ metric, usage, link_usage: link }) {
  const sides = Object.entries(usage ?? link ?? {});
  const figures = sides.flatMap(([side, { p95 }]) =>
    p95 ? `${rateOrRange(p95, metric, SAMPLE_SECONDS)} ${side === "both" ? "in all" : side}` : [],
  );
  const refused = sides.find(([, it]) => it.refused)?.[1].refused;
  if (figures.length === 0) return refused ? [note(...message(refused))] : [];
  const samples = Math.max(...sides.map(([, it]) => it.samples));
  const text = `95th percentile of ${usage ? "this key" : "the link"}: ${figures.join(", ")}, of ${samplesText(samples)}.`;
  return [note(text), (usage ? caution : note)(shortSpanWarning(samples))];
}

/** @param {Answer} answer */
function gapsText({ gaps = [], routers = [] }) {
  const each = gaps.map(
    ({ start, end, interfaces }) =>
      period(start, end) + (routers.length > 1 ? ` (${list(interfaces, 2)})` : ""),
  );
  return gaps.length > 0 && `Nothing is stored for ${list(each, routers.length > 1 ? 2 : 3)}.`;
}

/**
 * Where only uplinks are watched, or only inner links, one side of every host is in packets that are not added.
 * @type {(answer: Answer, question: Question) => Child}
 */
export function incomingOnlyNote({ rows, direction, interfaces }, question) {
  if (!rows[0]?.to || direction !== "in" || interfaces.length < 2 || question.has("direction"))
    return undefined;
  const isOneSided = rows.some((row) => !row.to?.packets || !row.from?.packets);
  return html(
    "div",
    { class: isOneSided && "caution" },
    "Over several interfaces only incoming packets are added, so that a forwarded one counts once. ",
    isOneSided && "A side that shows 0 may have outgoing packets. ",
    html("a", { href: href(changed(question, { direction: "both" })) }, "Add outgoing packets"),
  );
}

/** @type {(question: Question, answer: Answer, isOneKey: boolean, isFiltered: boolean) => Child[]} */
export function notesOf(question, answer, isOneKey, isFiltered) {
  const { metric, rows, sample, unlisted_max: most, left_out: leftOut = [] } = answer;
  const kind = answer.prefixes ? "prefix" : noun(answer.by);
  const amount = most && volume(most, metric, Math.ceil);
  const bound =
    metric === "flows" ? amount : `${rate(most, metric, answer.window.seconds, Math.ceil)} (${amount})`;
  const guarantee = `No ${rows.length > 0 ? "other " : ""}${kind} had ${most ? `more than ${bound}` : "any traffic"}.`;
  const skipped = Object.entries(answer.skipped)
    .filter(([reason]) => !isFiltered || reason !== "excluded")
    .map(
      ([reason, { packets }]) => `${count(packets, "packets")} ${SKIPPED[reason] ?? "for another reason"}`,
    );
  const confidence = `The bounds hold with ${confidenceText(answer.confidence)} confidence`;
  const isAccount = isOneKey && answer.by === "account";
  return [
    most !== null && !isUnknown(answer) && html("div", { class: "guarantee" }, guarantee),
    sample
      ? note(
          `≈ marks an estimate from a sample of ${plural(sample.records, metric === "flows" ? "flow" : "packet")}. ${confidence}.`,
        )
      : answer.algorithm !== "frequent" &&
        note(`${confidence}: ${answer.algorithm} assumes ${answer.assumes}.`),
    !isOneKey &&
      rows.some((row) => !row.certain) &&
      note(`? marks an uncertain ${kind}: ${uncertaintyOf(answer)}.`),
    answer.threshold !== undefined && !answer.complete && note("The list may be incomplete."),
    answer.prefixes &&
      note("Each prefix is counted without the listed prefixes inside it. The chart shows the longest ones."),
    // An account's percentiles and warnings are in its bill.
    ...(isAccount ? [] : percentiles(answer)),
    !isAccount && incomingOnlyNote(answer, question),
    note(gapsText(answer)),
    skipped.length > 0 && note(`In the total, but without a key: ${skipped.join(", ")}.`),
    leftOut.length > 0 && note(`Left out, as stacked on other watched interfaces: ${list(leftOut)}.`),
    ...warningNotes(answer.warnings?.filter((it) => !(isAccount && it.startsWith("the total of")))),
  ];
}
