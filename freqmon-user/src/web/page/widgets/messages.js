// The server's sentences, which are written for a terminal, as the page shows them.

/** @import {Child} from "../base/dom.js" */

import { html } from "../base/dom.js";
import { stamp, zoneName } from "../base/time.js";
import { capital } from "../base/units.js";

/**
 * The flags that the page has a control for.
 * @type {[RegExp, string][]}
 */
const CONTROLS = [
  [/^(from|to|by|k|window|target|value): /, ""],
  [/^(match|only|except): /, "In the filter, "],
  [/\. A day stands for its start.*/, ""],
  [/ or cut by --every/, ""],
  [/--from\b/g, "From"],
  [/--to\b/g, "To"],
  [/--peak\b/g, "the busiest minute"],
  [/--metric flows/g, "ranking by flows"],
  [/--match, --only and --except then need|--match needs?/g, "a filter needs"],
  [/(choose with|leave out) --iface/g, "choose another Interface"],
  [/use --iface (\S+)/g, "choose the interface $1"],
  [/\bnot_ip\b/g, "not IP"],
];
/** But for the example in the error about a time. */
const TIME = /(?<!' or )\d{4}-\d\d-\d\dT[\d:.]+Z/g;
const STARTS_WITH_A_NAME = /^\S*[\d*_-]|^\S+ (is not|seems to|had no) /;
/** From the clause with a flag or a command, to the end. */
const FOR_A_TERMINAL = /(?:^|[:.;]\s|\n)(?:(?![:.;]\s|\n)[^])*?(?:(?<![\w"])--[a-z]|`freqmon |sudo )[^]*$/;

/**
 * A sentence, and what only the command line can do about it.
 * @param {string} text
 * @returns {Child[]}
 */
export function message(text) {
  const reworded = CONTROLS.reduce((so, [flag, words]) => so.replace(flag, words), text).replace(
    TIME,
    (time) => (Number.isNaN(Date.parse(time)) ? time : `${stamp(time)} ${zoneName(time)}`),
  );
  // The further lines of an error in a filter mark the word.
  const [, mark] = /\n( +.*\n +\^+)$/.exec(reworded) ?? [];
  const cut = mark ? reworded.indexOf("\n") : reworded.search(FOR_A_TERMINAL);
  const sentence = cut < 0 ? reworded : reworded.slice(0, cut) || "this needs a setting of the server";
  return [
    `${(STARTS_WITH_A_NAME.test(sentence) ? sentence : capital(sentence)).replace(/(?<![.?])$/, ".")} `,
    mark && html("pre", {}, mark.replace(/^ {4}/gm, "")),
    cut >= 0 &&
      !mark &&
      html("details", { class: "aside" }, html("summary", {}, "On the command line"), html("pre", {}, text)),
  ];
}

/** @type {(tone: "bad" | "warn" | "plain", title: string, ...text: Child[]) => HTMLElement} */
export const notice = (tone, title, ...text) =>
  html("div", { class: `notice ${tone}` }, title && html("strong", {}, title), " ", ...text);

/** @param {string | undefined} text */
export const caution = (text) => text && html("div", { class: "caution" }, text);

/** @param {string[] | undefined} warnings */
export const warningNotes = (warnings = []) =>
  warnings.map((it) => html("div", { class: "caution" }, ...message(it)));

/** @param {Child[]} children */
export const empty = (...children) => html("div", { class: "empty" }, ...children);
