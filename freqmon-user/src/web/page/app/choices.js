// Menus and rows of buttons, which offer some choices and show one.

/** @typedef {string | [value: string, text: string]} Choice */

import { fill, find, findAs, html } from "../base/dom.js";

/** @type {(choice: Choice) => [string, string]} */
const pairOf = (choice) => (typeof choice === "string" ? [choice, choice] : choice);

/** @param {Choice[]} choices */
const options = (choices) =>
  choices.map(pairOf).map(([value, text]) => html("option", { value, "data-key": value }, text));

/**
 * An address may ask for more than is offered.
 * @type {(choices: Choice[], current: string) => Choice[]}
 */
const missing = (choices, current) => (choices.some((it) => pairOf(it)[0] === current) ? [] : [current]);

/**
 * @param {string} name
 * @param {string} current
 * @param {Choice[]} choices
 * @param {Record<string, Choice[]>} groups more, under headings
 */
export function showMenu(name, current, choices, groups = {}) {
  const menu = findAs(`select[name=${name}]`, HTMLSelectElement);
  const filled = Object.entries(groups).filter(([, members]) => members.length > 0);
  fill(
    menu,
    ...options([...choices, ...missing([...choices, ...Object.values(groups).flat()], current)]),
    ...filled.map(([label, members]) => html("optgroup", { label }, ...options(members))),
  );
  if (menu.value !== current) menu.value = current;
}

/** @type {(name: string, current: string, choices: Choice[]) => void} */
export function showSegments(name, current, choices) {
  const group = find(`#${name}s .segments`);
  const all = [...choices, ...missing(choices, current)].map(pairOf);
  fill(
    group,
    ...all.map(([value, text]) =>
      html("label", { "data-key": value }, html("input", { type: "radio", name, value }), text),
    ),
  );
  for (const button of group.querySelectorAll("input")) button.checked = button.value === current;
}

/** @param {string} name */
export const field = (name) => findAs(`#controls input[name=${name}]`, HTMLInputElement);

/**
 * Only when the text is new: a refresh must not undo what somebody is typing.
 * @type {(name: string, text: string) => void}
 */
export function showText(name, text) {
  const input = field(name);
  const isBeingTyped = input === document.activeElement && input.value !== input.dataset.settled;
  if (input.dataset.shown !== text && !isBeingTyped) input.value = input.dataset.settled = text;
  input.dataset.shown = text;
}
