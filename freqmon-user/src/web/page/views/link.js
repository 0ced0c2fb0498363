// How full each link is.

/** @import {Child} from "../base/dom.js" */
/** @import {Answer, Bounds, Row} from "../model/documents.js" */
/** @import {Context} from "./view.js" */

import { html } from "../base/dom.js";
import { remember, setting } from "../base/settings.js";
import { duration, parseSpeed, percent, rate, speed } from "../base/units.js";
import { changed, currentQuestion, go, isPast } from "../model/question.js";
import { scopeOf } from "../model/requests.js";
import { get, getOrRefusal, Refusal } from "../server/client.js";
import { card, titleBar } from "../widgets/card.js";
import { keyLinks } from "../widgets/keys.js";
import { bar } from "../widgets/table.js";

const MAX_LINKS = 4;
const [BUSY, FULL] = [0.7, 0.9];

/** @type {(name: string, bounds: Bounds, seconds: number, capacity: number | undefined) => HTMLElement} */
function meter(name, bounds, seconds, capacity) {
  const room = ((capacity ?? 0) * seconds) / 8;
  const use = (bounds.estimate ?? 0) / room;
  return html(
    "div",
    { class: `meter ${room && use >= FULL ? "full" : room && use >= BUSY ? "busy" : ""}` },
    html("span", { class: "quiet" }, name),
    html("b", {}, rate(bounds.estimate, "bytes", seconds)),
    room > 0 && bar(bounds, room),
    room > 0 && html("span", {}, percent(bounds.estimate, room)),
  );
}

/**
 * A line is often slower than its port, so the reader can say what it really carries.
 * @type {(name: string, capacity: number | undefined) => HTMLElement}
 */
function capacityField(name, capacity) {
  /** @param {Event} event */
  const onchange = ({ target }) => {
    if (!(target instanceof HTMLInputElement)) return;
    const isWrong = target.value.trim() !== "" && !parseSpeed(target.value);
    target.setCustomValidity(isWrong ? "Give bit/s, such as 500M or 10G" : "");
    if (!target.reportValidity()) return;
    remember(`capacity ${name}`, target.value);
    go(currentQuestion());
  };
  const field = html("input", { value: setting(`capacity ${name}`), placeholder: "500M", size: 7, onchange });
  return html(
    "details",
    { class: "capacity" },
    html("summary", {}, capacity ? `of ${speed(capacity, "bytes")}` : "Set its speed"),
    html("label", {}, `Speed of ${name} `, field),
  );
}

/** @type {(context: Context, answer: Answer, row: Row) => HTMLElement} */
function link({ question, site }, { direction, window: { seconds } }, row) {
  const capacity = parseSpeed(setting(`capacity ${row.key}`)) ?? site.link_speeds[row.key];
  const sides = row.directions ?? { [direction ?? "all"]: row };
  return html(
    "div",
    { class: "link", "data-key": row.key },
    html("div", {}, ...keyLinks(row, question, site), capacityField(row.key, capacity)),
    ...Object.entries(sides).map(([side, bounds]) => meter(side, bounds, seconds, capacity)),
  );
}

/** @type {(context: Context) => Promise<Child>} */
export async function linkCard(context) {
  const { question, site, signal } = context;
  const isLive = !isPast(question) && !site.source;
  // A stored source does not say which directions it has.
  const mayBeTwoWay = site.source || new Set(site.interfaces.map((it) => it.direction)).size > 1;
  const parameters = changed(scopeOf(question, site), {
    ...{ by: "iface", metric: "bytes", k: `${MAX_LINKS}`, direction: null },
    ...(isLive && { window: "10s" }),
  });
  const both = mayBeTwoWay && (await getOrRefusal(`v1/top?${parameters}&direction=both`, signal));
  /** @type {Answer} */
  const answer = both && !(both instanceof Refusal) ? both : await get(`v1/top?${parameters}`, signal);
  const span = `${isLive ? "last" : "mean of"} ${duration(Math.round(answer.window.seconds))}`;
  return (
    answer.window.seconds > 0 &&
    card(
      "link",
      titleBar(answer.rows.length > 1 ? "Links" : "Link", html("span", { class: "quiet" }, span)),
      ...answer.rows
        .toSorted((a, b) => a.key.localeCompare(b.key, "en", { numeric: true }))
        .map((row) => link(context, answer, row)),
    )
  );
}
