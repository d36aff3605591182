// The slider under the map, which shows the links as they are booked for a later time.

import { latest } from "../core/api.js";
import { html, update } from "../core/elements.js";
import { interval } from "../core/format.js";
import { SPANS } from "../core/session.js";
import { select } from "../widgets/fields.js";

/** The arcs of a calendar in one of its steps, in the form of those of /v1/links. */
function arcsAt({ links }, step) {
  return links.map((arc) => ({
    ...arc,
    up: !arc.out.includes(step),
    reserved: arc.reserved[step],
    price: arc.price[step],
  }));
}

export class TimeSlider {
  #range = html("input", { type: "range", min: 0, value: 0, "aria-label": "Time shown on the map" });
  #span = select(
    { "aria-label": "How far ahead" },
    SPANS.map(([name]) => [name]),
    "Day",
  );
  #when = html("output");
  #outlook = null;
  #session;
  #moved;

  element = html("div", { class: "slider" }, this.#when, this.#range, this.#span);

  constructor(session, moved) {
    this.#session = session;
    this.#moved = moved;
    this.#range.oninput = () => (this.#outlook ? this.#show() : session.refresh());
    this.#span.onchange = () => {
      this.#outlook = null;
      this.#show();
      session.refresh();
    };
    this.#show();
  }

  /** The links at the time that is chosen, or null for the present. */
  get arcs() {
    return this.#step < 0 ? null : arcsAt(this.#outlook, this.#step);
  }

  /** The calendar is fetched only while the slider is in use. */
  refresh = latest(
    () => (this.#range.valueAsNumber ? this.#session.readOutlook(SPANS[this.#span.selectedIndex]) : null),
    (outlook) => {
      this.#outlook = outlook;
      this.#show();
    },
  );

  get #step() {
    return this.#outlook ? Math.min(this.#range.valueAsNumber, this.#outlook.edges.length - 1) - 1 : -1;
  }

  #show() {
    const [, seconds, step] = SPANS[this.#span.selectedIndex];
    this.#range.max = this.#outlook ? this.#outlook.edges.length - 1 : seconds / step;
    const text = this.#step < 0 ? "Now" : interval(...this.#outlook.edges.slice(this.#step, this.#step + 2));
    update(this.#when, text).classList.toggle("ahead", this.#step >= 0);
    this.#range.setAttribute("aria-valuetext", text);
    if (this.element.isConnected) this.#moved();
  }
}
