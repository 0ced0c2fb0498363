// The page's address holds the whole question, with the API's own parameters. Nothing else holds a choice.

/** @typedef {URLSearchParams} Question */

export const SPAN = ["window", "from", "to", "peak", "timezone"];
export const PLACE = ["iface", "router", "direction"];
export const FILTER = ["match", "only", "except"];
export const VIEW = ["by", "prefixes", "metric", "k", "over", "certain", "local"];
const OF_THE_PAGE = ["value", "page", "incident", "alert", "target", "exact"];
const PARAMETERS = [...SPAN, ...PLACE, ...FILTER, ...VIEW, ...OF_THE_PAGE];
const ALIASES = new Map([
  ["since", "from"],
  ["until", "to"],
  ["key", "value"],
]);

/** @type {() => void} */
let listener = () => {};

export function currentQuestion() {
  const question = new URLSearchParams();
  for (const [given, value] of new URLSearchParams(location.search)) {
    const name = ALIASES.get(given) ?? given;
    const isOff = ["peak", "exact"].includes(name) && ["false", "0"].includes(value);
    // A + that was typed into the address arrives as a space.
    const text = name === "by" ? value.replaceAll(" ", "+").toLowerCase() : value;
    if (value && !isOff && PARAMETERS.includes(name)) question.append(name, text);
  }
  return question;
}

/**
 * @param {Question} question
 * @param {Record<string, string | string[] | null | undefined>} changes no value removes a parameter
 */
export function changed(question, changes) {
  const result = new URLSearchParams(question);
  for (const [name, value] of Object.entries(changes)) {
    if (value && typeof value === "string") result.set(name, value);
    else result.delete(name);
    if (Array.isArray(value)) for (const each of value) result.append(name, each);
  }
  return result;
}

/** @type {(question: Question, names: string[]) => Question} */
export const keeping = (question, names) =>
  new URLSearchParams([...question].filter(([name]) => names.includes(name)));

/** @type {(question: Question, span: Record<string, string | null>) => Question} */
export const withSpan = (question, span) =>
  changed(question, { ...Object.fromEntries(SPAN.map((name) => [name, null])), ...span });

/** @param {Question} question */
export const isPast = (question) => ["from", "to", "peak"].some((name) => question.has(name));

/** @param {Question} question */
export const isFiltered = (question) => FILTER.some((name) => question.has(name));

/** @param {Question} question */
export const pageOf = (question) =>
  question.has("incident") || question.has("alert") ? "incident" : (question.get("page") ?? "traffic");

/**
 * With the characters of times and addresses left readable.
 * @param {Question} question
 */
export const href = (question) => `?${question}`.replaceAll("%3A", ":").replaceAll("%2F", "/");

/**
 * @param {Question} question
 * @param {{zoomed?: boolean}} [state]
 */
export function go(question, state) {
  if (`${question}` !== `${currentQuestion()}`) history.pushState(state ?? null, "", href(question));
  listener();
}

/**
 * Writes the same question in another way, which Back should not return to.
 * @param {Question} question
 */
export function restate(question) {
  history.replaceState(history.state, "", href(question));
  listener();
}

/** @param {() => void} follow */
export function onQuestion(follow) {
  listener = follow;
  addEventListener("popstate", follow);
}
