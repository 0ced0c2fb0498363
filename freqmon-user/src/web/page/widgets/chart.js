// A chart over time, with a cursor that reads out each point and a selection that zooms.

/** @import {Child} from "../base/dom.js" */
/** @import {Model, Point} from "./plot.js" */

import { fill, html, svg } from "../base/dom.js";
import { period } from "../base/time.js";
import { swatch } from "./keys.js";
import { plot } from "./plot.js";

/** A pointer that moves less than this between press and release has not dragged. */
const LEAST_DRAG = 6;

/** @param {Point} point */
const middle = ({ start, end }) => (start + end) / 2;

class TimeChart extends HTMLElement {
  /** @type {Model | undefined} */
  #model;
  #picture = svg("svg", { "aria-hidden": "true" });
  #readout = html("div", { id: "readout", hidden: true });
  #resizes = new ResizeObserver(() => this.#draw());
  /**
   * A pointer stays at its place as the chart moves under it; the keyboard stays at its time.
   * @type {{x: number} | {time: number} | undefined}
   */
  #cursor;
  /** @type {Point | undefined} */
  #chosen;
  /**
   * The point at which a selection began.
   * @type {Point | undefined}
   */
  #anchor;
  /** @type {number | undefined} */
  #pressedAt;

  constructor() {
    super();
    this.addEventListener("pointerdown", (event) => this.#press(event));
    this.addEventListener("pointermove", (event) => this.#move({ x: this.#placeOf(event) }));
    this.addEventListener("pointerup", (event) => this.#release(event));
    this.addEventListener("pointercancel", () => this.#clear());
    // A finger leaves when it is lifted, which is when its owner starts to read.
    this.addEventListener("pointerleave", ({ pointerType }) => pointerType === "touch" || this.#clear());
    this.addEventListener("blur", () => this.#clear());
    this.addEventListener("keydown", (event) => this.#type(event));
  }

  connectedCallback() {
    this.append(this.#picture, this.#readout);
    this.#resizes.observe(this.#picture);
    this.#draw();
  }

  disconnectedCallback() {
    this.#resizes.disconnect();
  }

  get model() {
    return this.#model;
  }

  set model(model) {
    // The bars stand still under a drag.
    if (this.#pressedAt === undefined) this.#model = model;
    this.#draw();
  }

  /** @param {PointerEvent} event */
  #placeOf = ({ clientX }) => clientX - this.getBoundingClientRect().left;

  /** @param {{x: number} | {time: number} | undefined} cursor */
  #move(cursor) {
    this.#cursor = cursor;
    // A screen reader follows the keyboard, and is spared the pointer.
    this.#readout.ariaLive = cursor && "time" in cursor ? "polite" : "off";
    this.#draw();
  }

  #clear() {
    this.#anchor = this.#pressedAt = undefined;
    this.#move(undefined);
  }

  /** @param {PointerEvent} event */
  #press(event) {
    this.#move({ x: this.#placeOf(event) });
    if (event.button !== 0 || !this.#model?.zoom) return;
    [this.#anchor, this.#pressedAt] = [this.#chosen, this.#placeOf(event)];
    this.setPointerCapture(event.pointerId);
  }

  /** @param {PointerEvent} event */
  #release(event) {
    const place = this.#placeOf(event);
    const isDrag = Math.abs(place - (this.#pressedAt ?? place)) >= LEAST_DRAG;
    if (isDrag) return this.#zoom();
    this.#anchor = this.#pressedAt = undefined;
    this.#draw();
  }

  #selection() {
    const [one, other] = [this.#anchor ?? this.#chosen, this.#chosen];
    return one && other && { start: Math.min(one.start, other.start), end: Math.max(one.end, other.end) };
  }

  #zoom() {
    const [span, points] = [this.#selection(), this.#model?.points ?? []];
    this.#clear();
    if (span) this.#model?.zoom?.({ ...span, grain: Math.max(...points.map((it) => it.end - it.start)) });
  }

  /** @param {KeyboardEvent} event */
  #type(event) {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    if (event.key === "Escape") this.#clear();
    if (event.key === "Enter") this.#zoom();
    const points = this.#model?.points ?? [];
    const now = this.#chosen ? points.indexOf(this.#chosen) : points.length;
    const next = { ArrowLeft: now - 1, ArrowRight: now + 1, Home: 0, End: points.length }[event.key];
    const point = next === undefined ? undefined : points[Math.max(Math.min(next, points.length - 1), 0)];
    if (!point) return;
    event.preventDefault();
    this.#anchor = event.shiftKey ? (this.#anchor ?? this.#chosen ?? point) : undefined;
    this.#move({ time: middle(point) });
  }

  #draw() {
    const { width, height } = this.#picture.getBoundingClientRect();
    if (!this.#model || width === 0) return;
    const em = parseFloat(getComputedStyle(this.#picture).fontSize);
    const { shapes, x, column } = plot(this.#model, { width, height, em });

    const at = this.#cursor;
    /** @param {Point} point */
    const distance = (point) =>
      !at ? 0 : Math.abs("x" in at ? x(middle(point)) - at.x : middle(point) - at.time);
    const chosen = at && this.#model.points.reduce((best, it) => (distance(it) < distance(best) ? it : best));
    this.#chosen = chosen;
    const span = this.#selection();
    fill(this.#picture, ...shapes, span && column(span, "cursor"));

    this.#readout.hidden = !span;
    if (!span || !chosen) return;
    const isOnePoint = span.start === chosen.start && span.end === chosen.end;
    const details = isOnePoint ? chosen.describe() : [];
    fill(
      this.#readout,
      html("p", { class: "quiet" }, !isOnePoint && "Zoom to ", period(span.start, span.end)),
      ...details,
    );
    const own = this.#readout.offsetWidth;
    const beside = x(chosen.start) > width / 2 ? x(span.start) - own - em : x(span.end) + em;
    this.#readout.style.left = `${Math.max(Math.min(beside, width - own), 0)}px`;
  }
}
customElements.define("time-chart", TimeChart);

/** @type {(subject: string, model: Model) => Child} */
export function chart(subject, model) {
  const keys = `The arrows read each point.${model.zoom ? " Shift and an arrow select, and Enter zooms." : ""}`;
  const element = html("time-chart", {
    id: "chart",
    class: model.zoom && "zooms",
    tabindex: 0,
    role: "application",
    "aria-roledescription": "chart",
    "aria-label": `${subject}. ${keys}`,
  });
  return model.points.length > 0 && Object.assign(element, { model });
}

/**
 * What a point's `describe` gives.
 * @param {{colour?: string, name: Child[], rate: string, bounds?: string}[]} lines
 */
export function readout(lines) {
  const rows = lines.map(({ colour, name, rate, bounds }) =>
    html(
      "tr",
      { class: colour },
      html(
        "td",
        { class: colour === undefined ? "total" : "key" },
        colour !== undefined && swatch(),
        ...name,
      ),
      html("td", { class: "rate" }, rate),
      html("td", { class: "bounds" }, bounds),
    ),
  );
  return [html("table", {}, html("tbody", {}, ...rows))];
}

/** @param {{start: string, end: string}} times */
export const spanOf = ({ start, end }) => ({ start: Date.parse(start), end: Date.parse(end) });
