// The filter as parts that can be removed or changed, and the choice of routers.

/** @import {Part} from "../model/filter.js" */
/** @import {Question} from "../model/question.js" */
/** @import {Site} from "../model/site.js" */

import { fill, find, html } from "../base/dom.js";
import { partsOf, partText, routerPattern, without, withPart } from "../model/filter.js";
import { changed, FILTER, go, href, pageOf } from "../model/question.js";
import { hasRouters } from "../model/site.js";
import { field } from "./choices.js";

/** @type {(question: Question, part: Part) => HTMLElement} */
function chip(question, part) {
  const text = partText(part);
  const remove = () => go(without(question, part));
  const edit = () => {
    field("match").value = text;
    field("match").focus();
    remove();
  };
  return html(
    "li",
    { class: `chip ${part[0]}`, "data-key": part.join(" ") },
    html("button", { type: "button", class: "value", title: "Edit", onclick: edit }, text),
    html("button", { type: "button", "aria-label": `Remove ${text}`, onclick: remove }, "×"),
  );
}

/** @type {(question: Question, site: Site | undefined) => void} */
export function showFilter(question, site) {
  const parts = partsOf(question).filter(([name]) => pageOf(question) === "traffic" || name === "router");
  const cleared = changed(question, Object.fromEntries([...FILTER, "router"].map((name) => [name, null])));
  fill(
    find("#filter"),
    ...parts.map((part) => chip(question, part)),
    parts.length > 1 && html("li", {}, html("a", { href: href(cleared) }, "Clear all")),
  );

  find("#routers").hidden = !site || !hasRouters(site);
  const chosen = question.getAll("router");
  fill(find("#routers summary"), chosen.length > 1 ? `${chosen.length} chosen` : (chosen[0] ?? "all"));
  const boxes = (site?.routers ?? []).map((name) =>
    html(
      "label",
      { "data-key": name },
      html("input", { type: "checkbox", name: "router", value: routerPattern(name) }),
      name,
    ),
  );
  fill(find("#routers .menu"), ...boxes);
  for (const box of find("#routers").querySelectorAll("input")) box.checked = chosen.includes(box.value);
}

/** @type {(question: Question, pattern: string) => Question} */
export const withRouterToggled = (question, pattern) =>
  (question.has("router", pattern) ? without : withPart)(question, ["router", pattern]);

export function wireRouterMenu() {
  const menu = find("#routers details");
  const close = () => menu.removeAttribute("open");
  for (const kind of ["pointerdown", "focusin"]) {
    document.addEventListener(
      kind,
      ({ target }) => (target instanceof Node && menu.contains(target)) || close(),
    );
  }
  menu.addEventListener("keydown", ({ key }) => {
    if (key !== "Escape") return;
    close();
    find("#routers summary").focus();
  });
}
