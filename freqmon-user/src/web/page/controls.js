// The form. It holds no state: it shows the question in the address, and proposes the next one.

/** @import {Status} from "./api.js" */
/** @typedef {[value: string, text: string]} Choice */

import { changed, isPast } from "./api.js";
import { find, findAs, html } from "./dom.js";

const WINDOWS = ["10s", "1m", "5m", "15m", "1h", "all"];
const ROWS = ["10", "25", "100"];
const PREFIX_LENGTHS = ["/24", "/16/48", "/8/32"];
/** Choices that stand for other parameters than their control's. */
const PAST = "past";
const PREFIXES = " prefixes";

const form = findAs("#controls", HTMLFormElement);
/** @type {WeakMap<Element, string>} */
const offered = new WeakMap();

/** @param {string[]} values */
const plain = (values) => values.map((value) => /** @type {Choice} */ ([value, value]));

/**
 * Rebuilds a control only if its choices have changed, since that takes the focus from it.
 * @param {Element} parent
 * @param {Choice[]} usual
 * @param {string} current an address may ask for more than the usual
 * @param {(choice: Choice) => Element} make
 */
function offer(parent, usual, current, make) {
  const choices = usual.some(([value]) => value === current) ? usual : [...usual, ...plain([current])];
  if (offered.get(parent) !== JSON.stringify(choices)) parent.replaceChildren(...choices.map(make));
  offered.set(parent, JSON.stringify(choices));
}

/** @type {(name: string, choices: Choice[], current: string) => void} */
function showMenu(name, choices, current) {
  const menu = findAs(`select[name=${name}]`, HTMLSelectElement);
  offer(menu, choices, current, ([value, text]) => html("option", { value }, text));
  if (menu.value !== current) menu.value = current;
}

/** @type {(name: string, choices: Choice[], current: string) => void} */
function showSegments(name, choices, current) {
  const group = find(`#${name}s .segments`);
  offer(group, choices, current, ([value, text]) =>
    html("label", {}, html("input", { type: "radio", name, value }), text),
  );
  for (const button of group.querySelectorAll("input")) button.checked = button.value === current;
}

/** @param {string} name */
const field = (name) => findAs(`input[name=${name}]`, HTMLInputElement);

/**
 * @param {Status} status
 * @param {string} view
 * @returns {string[]}
 */
function metricsOf(status, view) {
  const by = view.replace(PREFIXES, "/24");
  return status.views.filter((counted) => counted.by === by).map((counted) => counted.metric);
}

/**
 * @param {URLSearchParams} question
 * @param {Status} status
 */
function viewOf(question, status) {
  if (question.has("prefixes")) return question.get("prefixes") + PREFIXES;
  const first = status.views.find(({ metric }) => metric === (question.get("metric") ?? metric));
  // A + that was typed into the address arrives as a space.
  return question.get("by")?.replaceAll(" ", "+") ?? first?.by ?? "src";
}

/**
 * @param {URLSearchParams} question
 * @param {Status} status
 */
export function showChoices(question, status) {
  const keys = [...new Set(status.views.map(({ by }) => by))];
  const ends = ["src", "dst"].filter((end) => PREFIX_LENGTHS.every((length) => keys.includes(end + length)));
  const view = viewOf(question, status);
  const metrics = metricsOf(status, view);
  showMenu("by", plain([...keys, ...ends.map((end) => end + PREFIXES)]), view);
  showSegments("metric", plain(metrics), question.get("metric") ?? metrics[0] ?? "bytes");
  showMenu("iface", [["", "all"], ...plain(status.sources)], question.getAll("iface").join(", "));
  showMenu("direction", [["", "auto"], ...plain(["in", "out", "both"])], question.get("direction") ?? "");
  showSegments(
    "window",
    plain(status.history ? [...WINDOWS, PAST] : WINDOWS),
    isPast(question) ? PAST : (question.get("window") ?? ""),
  );
  showMenu("k", plain(ROWS), question.get("k") ?? "10");
}

/**
 * Only for a new question: a refresh must not undo what somebody is typing.
 * @param {URLSearchParams} question
 */
export function showTexts(question) {
  for (const name of ["value", "from", "to"]) field(name).value = question.get(name) ?? "";
  field("peak").checked = question.has("peak");
  find("#span").hidden = !isPast(question);
}

/**
 * The question after a change to one control.
 * @param {URLSearchParams} question
 * @param {Status} status
 * @param {HTMLInputElement | HTMLSelectElement} control
 */
export function nextQuestion(question, status, control) {
  const value = control === field("peak") && !field("peak").checked ? "" : control.value.trim();
  const view = control.name === "by" ? value : viewOf(question, status);
  const metrics = metricsOf(status, view);
  // The address always names its view, so that a link means the same after the daemon's defaults change.
  const next = changed(question, {
    by: view.endsWith(PREFIXES) ? null : view,
    prefixes: view.endsWith(PREFIXES) ? view.replace(PREFIXES, "") : null,
    metric: metrics.find((metric) => metric === question.get("metric")) ?? metrics[0] ?? null,
  });
  switch (control.name) {
    case "by":
      return changed(next, { value: null });
    case "window":
      return changed(
        next,
        value === PAST ? { window: null, from: "-1h" } : { window: value, from: null, to: null, peak: null },
      );
    case "from":
      return changed(next, { from: value || "-1h", window: null });
    default:
      return changed(next, { [control.name]: value });
  }
}

/** @param {(control: HTMLInputElement | HTMLSelectElement) => void} listener */
export function onChange(listener) {
  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("change", ({ target }) => {
    if (target instanceof HTMLInputElement || target instanceof HTMLSelectElement) listener(target);
  });
}
