// Reasons not to change the figures just now: the Pause button, selected text, and a click that is under way.

import { fill, find } from "../base/dom.js";

const LONGEST_HOLD_MS = 10_000;
const LONGEST_CLICK_MS = 600;

/** @typedef {"paused" | "selected" | undefined} Reason */

/** @type {Reason} */
export let held;
/** A link that moves between the press and the release is never clicked. */
export let released = Promise.resolve();

let timer = 0;
let hadSelection = false;
/** @type {() => void} */
let listener = () => {};

/** @param {Reason} reason */
function hold(reason) {
  clearTimeout(timer);
  if (reason === "selected") timer = setTimeout(endSelectionHold, LONGEST_HOLD_MS);
  held = reason;
  fill(find("#pause"), held === "paused" ? "Resume" : "Pause");
  listener();
}

export function endSelectionHold() {
  if (held === "selected") hold(undefined);
}

function followSelection() {
  const selection = getSelection();
  const hasSelection = Boolean(
    selection && !selection.isCollapsed && find("#content").contains(selection.anchorNode),
  );
  if (hasSelection && !hadSelection && !held) hold("selected");
  if (!hasSelection) endSelectionHold();
  hadSelection = hasSelection;
}

/** @param {() => void} changed */
export function wireHolds(changed) {
  listener = changed;
  const togglePause = () => hold(held === "paused" ? undefined : "paused");
  find("#pause").addEventListener("click", togglePause);
  find("#held button").addEventListener("click", () => {
    hold(undefined);
    find("#pause").focus({ preventScroll: true });
  });
  document.addEventListener("selectionchange", followSelection);
  document.addEventListener("keydown", ({ key, target, ctrlKey, metaKey, altKey }) => {
    const isTyping =
      target instanceof Element && target.matches("select, input:not([type=radio], [type=checkbox])");
    if (["p", "P"].includes(key) && !isTyping && !ctrlKey && !metaKey && !altKey) togglePause();
  });
  document.addEventListener("pointerdown", () => {
    released = new Promise((resolve) => {
      document.addEventListener("click", () => resolve(), { once: true });
      setTimeout(resolve, LONGEST_CLICK_MS);
    });
  });
}
