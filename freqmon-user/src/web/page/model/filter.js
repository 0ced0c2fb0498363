// The filter: the parts of a question that choose packets and routers. All of them must hold.

/** @import {Fields} from "./documents.js" */
/** @import {Question} from "./question.js" */
/** @typedef {[name: string, value: string]} Part a parameter of the question */

import { FIELDS, valueText } from "./fields.js";
import { changed, FILTER } from "./question.js";

/** After `and`, any other word continues the test before it, as in `port 80 and 443` or `src and dst net 10`. */
const STARTS_A_TEST =
  /^(\(|!|(not|src|dst|host|net|port|portrange|ip6?|tcp|udp|sctp|icmp6?|proto|len|less|greater|vlan|ether)\b)/;

/** @type {(question: Question) => Part[]} */
export const partsOf = (question) =>
  [...question].filter(([name]) => name === "router" || FILTER.includes(name));

/** @type {(question: Question, part: Part) => Question} */
export const without = (question, [name, value]) =>
  changed(question, { [name]: question.getAll(name).filter((it) => it !== value) });

/** @type {(question: Question, part: Part) => Question} */
export const withPart = (question, [name, value]) =>
  changed(question, { [name]: [...new Set([...question.getAll(name), value])] });

/**
 * As it can be typed.
 * @type {(part: Part) => string}
 */
export const partText = ([name, value]) => (({ except: "not ", router: "router=" })[name] ?? "") + value;

/**
 * The pattern that matches just this name.
 * @param {string} name
 */
export const routerPattern = (name) => name.replace(/[*?[\]]/g, "[$&]");

/**
 * Narrows a question to these values. An earlier value of a field goes, since the server takes two as alternatives.
 * @type {(question: Question, fields: Fields) => Question}
 */
export function narrowed(question, fields) {
  return Object.entries(fields).reduce((next, [field, value]) => {
    const text = valueText(field, value);
    if (field === "account") return next;
    if (field === "iface" || field === "router") {
      return text === "none"
        ? next
        : changed(next, { [field]: field === "router" ? routerPattern(text) : text });
    }
    const others = next.getAll("only").filter((term) => !term.startsWith(`${field}=`));
    return changed(next, { only: [...others, `${field}=${text}`] });
  }, question);
}

/**
 * Cuts a tcpdump expression at each outer `and`, unless that could change its meaning.
 * @param {string} expression
 */
export function conjuncts(expression) {
  const parts = [];
  let [depth, start] = [0, 0];
  for (const { 0: word, index } of expression.matchAll(/[()]|\b(and|or)\b|&&|\|\|/g)) {
    const [before, after] = [
      expression.slice(start, index).trim(),
      expression.slice(index + word.length).trim(),
    ];
    if (word === "(" || word === ")") depth += word === "(" ? 1 : -1;
    else if (depth > 0) continue;
    else if (word === "or" || word === "||") return [expression];
    else if (/\b(src|dst)$/.test(before)) continue;
    else if (!STARTS_A_TEST.test(after.replace(/^(not\b|[\s(!])+/, ""))) return [expression];
    else {
      parts.push(before);
      start = index + word.length;
    }
  }
  return [...parts, expression.slice(start).trim()];
}

/**
 * Adds what was typed: a tcpdump expression, `FIELD=VALUE`, `not FIELD=VALUE`, or an address.
 * @type {(question: Question, text: string) => Question}
 */
export function withTyped(question, text) {
  const [, not, field = "", value = ""] = /^(not\s+|!\s*)?([a-z-]+)\s*=\s*([^\s=]+)$/.exec(text) ?? [];
  if (!not && (field === "router" || field === "iface")) return withPart(question, [field, value]);
  if (field === "port" || Object.hasOwn(FIELDS, field)) {
    return withPart(question, [not ? "except" : "only", `${field}=${value}`]);
  }
  if (/^(\d+(\.\d+){3}|[\da-f]*:[\da-f:]+)(\/\d+)?$/i.test(text))
    return withPart(question, ["only", `host=${text}`]);
  return conjuncts(text).reduce((next, part) => withPart(next, ["match", part]), question);
}
