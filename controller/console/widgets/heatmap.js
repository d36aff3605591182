// A row of colour for each direction of a link, along a common axis of time.

import { html, stepped, update } from "../core/elements.js";
import { DAY, HOUR, clock, midnight, weekday, wholeHour } from "../core/format.js";
import { loadColour } from "./parts.js";

const LEVELS = 24;
const TICK_PIXELS = 52;

export const arcKey = (arc) => `${arc.link} ${arc.from}`;

export class Heatmap {
  element = html("div", { class: "heatmap" });
  #edges = [];
  #step = 0;
  #cursor = html("i", { class: "cursor", hidden: true });
  #rows = html("div", {
    class: "rows",
    role: "group",
    "aria-label": "Links; the arrow keys move between links and times",
  });
  #axis = html("div", { class: "axis", "aria-hidden": "true" });
  #pointed;

  /** `pointed` is called with an arc's key and a step, as the pointer or the keyboard moves. */
  constructor(pointed) {
    this.#pointed = pointed;
    this.element.append(this.#axis, this.#rows, html("div", { class: "overlay" }, this.#cursor));
    this.#rows.addEventListener("pointermove", (event) => this.#point(event));
    this.#rows.addEventListener("pointerdown", (event) => this.#point(event));
    this.#rows.addEventListener("keydown", (event) => this.#key(event));
  }

  /** `shares` gives an arc's value in each step, from 0 to 1, and `summary` its last column. */
  show(edges, arcs, { shares, summary, chosen, choose }) {
    this.#edges = edges;
    const stop = arcs.find((arc) => arcKey(arc) === chosen) ?? arcs[0];
    const row = (arc) =>
      html(
        "button",
        {
          type: "button",
          tabindex: arc === stop ? 0 : -1,
          "data-arc": arcKey(arc),
          "aria-pressed": String(arcKey(arc) === chosen),
          onclick: () => choose(arc),
        },
        html("span", { class: "label" }, `${arc.from} → ${arc.to}`),
        html(
          "span",
          { class: "band hatched" },
          html("i", { style: { background: this.#stripes(shares(arc), new Set(arc.out)) } }),
        ),
        html("span", { class: "number" }, summary(arc)),
      );
    update(this.#rows, arcs.map(row));
    const times = ticks(edges[0], edges.at(-1), this.#axis.clientWidth / TICK_PIXELS);
    const tick = (time) =>
      html("span", { style: { left: this.#along(time) } }, (time === midnight(time) ? weekday : clock)(time));
    update(this.#axis, times.map(tick));
  }

  #along(time) {
    return `${((100 * (time - this.#edges[0])) / (this.#edges.at(-1) - this.#edges[0])).toFixed(3)}%`;
  }

  /** Where a link is out, the hatching behind its band shows through. */
  #stripes(shares, out) {
    const colour = (share) => (share > 0 ? loadColour(Math.ceil(share * LEVELS) / LEVELS) : "var(--sunk)");
    const colours = shares.map((share, step) => (out.has(step) ? "transparent" : colour(share)));
    const stops = colours.flatMap((one, step) =>
      one === colours[step + 1] ? [] : `${one} 0 ${this.#along(this.#edges[step + 1])}`,
    );
    return `linear-gradient(to right, ${stops.join()})`;
  }

  #point(event) {
    const row = event.target.closest("button");
    if (!row) return;
    const { left, width } = row.querySelector(".band").getBoundingClientRect();
    const time = this.#edges[0] + ((event.clientX - left) / width) * (this.#edges.at(-1) - this.#edges[0]);
    this.#moveTo(
      row,
      Math.max(
        this.#edges.findLastIndex((edge) => edge <= time),
        0,
      ),
    );
  }

  #key(event) {
    const beside = { ArrowUp: event.target.previousSibling, ArrowDown: event.target.nextSibling }[event.key];
    const step = stepped(event, this.#step, this.#edges.length - 1);
    if (!beside && step === null) return;
    event.preventDefault();
    beside?.focus();
    this.#moveTo(beside ?? event.target, step ?? this.#step);
  }

  #moveTo(row, step) {
    this.#step = Math.min(step, this.#edges.length - 2);
    this.#cursor.hidden = false;
    this.#cursor.style.left = this.#along((this.#edges[this.#step] + this.#edges[this.#step + 1]) / 2);
    this.#pointed(row.dataset.arc, this.#step);
  }
}

/** At most about `most` round times of the local clock, with room for a label after each. */
function ticks(start, end, most) {
  const gap =
    [0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 96, 168]
      .map((hours) => hours * HOUR)
      .find((gap) => (end - start) / gap <= most) ?? 14 * DAY;
  const times = [];
  for (let time = wholeHour(start); time < end - (0.7 * (end - start)) / most; time += HOUR / 4) {
    const sinceMidnight = 60 * (60 * new Date(time * 1000).getHours() + new Date(time * 1000).getMinutes());
    const spaced = !times.length || time - times.at(-1) >= gap - HOUR;
    if (time >= start && sinceMidnight % gap === 0 && spaced) times.push(time);
  }
  return times;
}
