// Following one key: the one that was typed into "One key", or the only one that the filter leaves.

/** @import {Fields} from "./documents.js" */
/** @import {Question} from "./question.js" */
/** @import {Site} from "./site.js" */

import { ADDRESSES, FIELDS, fieldsOf, inShownOrder, prefixLength } from "./fields.js";
import { narrowed } from "./filter.js";
import { changed } from "./question.js";
import { PREFIX_LENGTHS, PREFIXES, viewOf } from "./site.js";

/**
 * The values in a key's text, in the order in which they are shown.
 * @param {string} text
 */
function shownValues(text) {
  const words = text.replace(/→|-?>/g, " ").trim().split(/\s+/);
  return words
    .filter(
      (word) => !["port", "protocol"].includes(word) && (word === "icmp" || !Object.hasOwn(FIELDS, word)),
    )
    .flatMap((word) => (/^\[(.+)\]:(\d+)$/.exec(word) ?? /^([\d./]+):(\d+)$/.exec(word))?.slice(1) ?? word);
}

/**
 * Reads a key of this view, as the page shows it or as the API does.
 * @type {(text: string, view: string) => Fields | undefined}
 */
export function readKey(text, view) {
  const fields = fieldsOf(view);
  const isName = fields.length === 1 && /account|router|iface/.test(view);
  const listed = isName ? [text] : text.split(",").map((value) => value.trim());
  const isListed = isName || listed.length > 1;
  // `icmp` is the name of a protocol, and of a field.
  const shown = shownValues(fields.includes("icmp") ? text.replace(/icmp (?=\d+\/|none)/, "") : text);
  const [order, values] = isListed ? [fields, listed] : [inShownOrder(fields), shown];
  if (values.length !== fields.length) return undefined;
  return Object.fromEntries(fields.map((field) => [field, values[order.indexOf(field)] ?? ""]));
}

/** @param {string | number} value */
const isAddress = (value) => /^(\d+(\.\d+){3}|[\da-f]*:[\da-f:.]+)(\/\d+)?$/i.test(`${value}`);

/**
 * The lengths of a view that holds this prefix: those of a usual view, if one will do.
 * @param {string} prefix
 */
function lengthsFor(prefix) {
  const [length, isV6] = [prefix.split("/")[1] ?? "", prefix.includes(":")];
  if (length === (isV6 ? "128" : "32")) return "";
  const usual = PREFIX_LENGTHS.find((it) => prefixLength(`src${it}`, "src", prefix) === length);
  return usual ?? (isV6 ? `/24/${length}` : `/${length}`);
}

/**
 * The view that holds a typed key: the one on screen, unless the key is plainly of another.
 * @type {(text: string, view: string) => string}
 */
function viewFor(text, view) {
  const usual = view.replace(PREFIXES, "/24");
  const [, end] = /^(src|dst|host)[\d/]*$/.exec(usual) ?? [];
  if (end && isAddress(text) && text.includes("/")) {
    return prefixLength(usual, end, text) === text.split("/")[1] ? usual : end + lengthsFor(text);
  }
  return [usual, "flow", "pair"].find((it) => readKey(text, it)) ?? usual;
}

/**
 * A row that is copied from a table has its label after its key.
 * @param {string} text
 */
function withoutLabel(text) {
  const flow = /^\S+:\d+ → \S+:\d+ (protocol )?\w+/.exec(text);
  const pair = /^\S+ → \S+/.exec(text);
  const address = /^[^\s,]+(?=\s+[a-z][^\s:]*(\s|$))/i.exec(text);
  const [key = ""] = flow ?? pair ?? address ?? [];
  return isAddress(shownValues(key)[0] ?? "") ? key : text;
}

/**
 * The key of which the filter names every field. Asking for that gives certain bounds, where a filter gives samples.
 * @type {(question: Question, view: string) => Fields | undefined}
 */
function keyOfFilter(question, view) {
  const entries = fieldsOf(view).map((field) => {
    const [term = "", another] = question.getAll("only").filter((it) => it.startsWith(`${field}=`));
    const value = term.slice(field.length + 1);
    const isOneKey = ADDRESSES.includes(field)
      ? value.split("/")[1] === prefixLength(view, field, value)
      : !/service|icmp|port/.test(field) || (/port/.test(field) ? /^\d+$/ : /\/|^none$/).test(value);
    return [field, !another && isOneKey && !/[,-]/.test(value) ? value : ""];
  });
  return entries.length > 0 && entries.every(([, value]) => value) ? Object.fromEntries(entries) : undefined;
}

/**
 * The followed key, and the question without it. It has no `fields` if its text is no key of the view.
 * @type {(question: Question, site: Site) => {by: string, value: string, fields?: Fields, rest: Question} | undefined}
 */
export function followedKey(question, site) {
  const [given, view] = [question.get("value"), viewOf(question, site)];
  if (given) {
    const typed = readKey(given, view.replace(PREFIXES, "")) ? given : withoutLabel(given);
    const by = viewFor(typed, view);
    const fields = readKey(typed, by);
    return {
      by,
      value: fields ? Object.values(fields).join() : typed,
      fields,
      rest: changed(question, { value: null }),
    };
  }
  const fields = view.endsWith(PREFIXES) ? undefined : keyOfFilter(question, view);
  if (!fields) return undefined;
  const only = question.getAll("only").filter((term) => !Object.hasOwn(fields, term.split("=")[0] ?? ""));
  return { by: view, value: Object.values(fields).join(), fields, rest: changed(question, { only }) };
}

/**
 * The question with its typed key as a part of the filter, where it holds for any view.
 * @type {(question: Question, site: Site) => Question}
 */
export function keyAsFilter(question, site) {
  const key = question.has("value") && followedKey(question, site);
  if (!key) return question;
  const cut = Object.entries(key.fields ?? {}).map(([field, value]) => {
    const length = !`${value}`.includes("/") && prefixLength(key.by, field, `${value}`);
    return [field, length ? `${value}/${length}` : value];
  });
  return narrowed(key.rest, Object.fromEntries(cut));
}

/** @type {(question: Question, view: string) => Question} */
export function inView(question, view) {
  const isPrefixes = view.endsWith(PREFIXES);
  return changed(question, {
    by: isPrefixes ? null : view,
    prefixes: isPrefixes ? view.replace(PREFIXES, "") : null,
  });
}

/**
 * The question in another view. A typed key stays if it is a key there too, and else becomes the filter.
 * @type {(question: Question, site: Site, view: string) => Question}
 */
export function regrouped(question, site, view) {
  const [typed, old] = [question.get("value") ?? "", viewOf(question, site)];
  const fields = Object.entries(readKey(typed, view.replace(PREFIXES, "")) ?? {});
  const fits = fields.every(([field, value]) =>
    ADDRESSES.includes(field)
      ? isAddress(value)
      : fields.length > 1 || (field.endsWith("port") && old.endsWith("port")),
  );
  return inView(fields.length > 0 && fits ? question : keyAsFilter(question, site), view);
}
