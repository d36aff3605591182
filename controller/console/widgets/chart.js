// A chart of values over time, drawn by uPlot. Its key shows the values under the cursor.

import { html, stepped, update } from "../core/elements.js";
import { DAY, MINUTE, clock, exactClock, figure, midnight, moment, weekday } from "../core/format.js";
import uPlot from "../vendor/uplot/uPlot.esm.js";

const FONT = "11px system-ui, sans-serif";
const DARK = matchMedia("(prefers-color-scheme: dark)");
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const themed = (name) => () => getComputedStyle(document.body).getPropertyValue(name);

export class Chart {
  #key = html("span", { class: "key" });
  #area = html("div", { class: "plot", tabindex: 0, role: "img" });
  #resizing = new ResizeObserver(() => this.#plot.setSize(this.#size()));
  #recolour = () => this.#plot.redraw();
  #plot;
  #names = [];
  #ahead;

  /** With `ahead`, values are steps of the future, and the key shows their peaks at rest. */
  constructor(title, { lines = 2, ahead = false } = {}) {
    this.#ahead = ahead;
    this.#area.setAttribute("aria-label", `${title} over time; the arrow keys read it`);
    this.element = html(
      "section",
      { class: "card chart" },
      html("div", { class: "heading" }, html("h2", {}, title), this.#key),
      this.#area,
    );
    const options = { ...this.#size(), ...look(lines, ahead), hooks: { setCursor: [() => this.#showKey()] } };
    this.#plot = new uPlot(options, Array(lines + 1).fill([]), this.#area);
    this.#resizing.observe(this.#area);
    DARK.addEventListener("change", this.#recolour);
    this.#area.addEventListener("keydown", (event) => this.#moveCursor(event));
    this.#area.addEventListener("blur", () => this.#plot.setCursor({ left: -10, top: -10 }));
  }

  /** Each line is a pair of a name and its values at the `times`. */
  show(times, ...lines) {
    this.#names = lines.map(([name]) => name);
    const values = this.#plot.series.slice(1).map((_, index) => lines[index]?.[1] ?? times.map(() => null));
    this.#plot.setData([times, ...values]);
    this.#showKey();
  }

  close() {
    this.#resizing.disconnect();
    DARK.removeEventListener("change", this.#recolour);
    this.#plot.destroy();
  }

  #size() {
    return { width: this.#area.clientWidth || 300, height: this.#area.clientHeight || 120 };
  }

  #moveCursor(event) {
    const [times] = this.#plot.data;
    const index = stepped(event, this.#plot.cursor.idx ?? times.length, times.length);
    if (index !== null) this.#plot.setCursor({ left: this.#plot.valToPos(times[index], "x"), top: 0 });
  }

  #showKey() {
    if (!this.#plot) return;
    const [times, ...lines] = this.#plot.data;
    const index = this.#plot.cursor.idx ?? null;
    const atRest = (values) => (this.#ahead ? Math.max(...values) : values.at(-1));
    const entry = (name, line) => {
      const value = index === null ? atRest(lines[line]) : lines[line][index];
      return html("span", { class: `series-${line}` }, `${name} `, html("b", {}, figure(value)));
    };
    const when = index === null ? this.#ahead && "highest" : times[index] && moment(times[index]);
    update(this.#key, html("span", { class: "quiet" }, when), this.#names.map(entry));
  }
}

function look(lines, ahead) {
  const axis = { stroke: themed("--quiet"), font: FONT, ticks: { show: false }, gap: 4 };
  const line = (_, index) => ({
    stroke: themed(`--series-${index}`),
    fill: index ? undefined : themed("--series-fill"),
    width: 1.75,
    points: { show: false },
    paths: ahead ? uPlot.paths.stepped({ align: 1 }) : undefined,
  });
  const tick = (value) => (value >= 1000 ? COMPACT.format(value) : figure(value));
  return {
    legend: { show: false },
    padding: [8, 14, 0, 0],
    cursor: { y: false, drag: { x: false } },
    scales: {
      x: { range: (_, first, last) => [Math.min(first, last - MINUTE), last] },
      y: { range: (_, least, most) => [Math.min(least ?? 0, 0), most > 0 ? most * 1.08 : 1] },
    },
    axes: [
      { ...axis, size: 22, space: 60, grid: { show: false }, values: timeTicks },
      {
        ...axis,
        size: 44,
        space: 26,
        grid: { stroke: themed("--line"), width: 1 },
        values: (_, all) => all.map(tick),
      },
    ],
    series: [{}, ...Array.from({ length: lines }, line)],
  };
}

function timeTicks(plot, times, axis, space, step) {
  const word = (time) =>
    step >= DAY || time === midnight(time) ? weekday : step < MINUTE ? exactClock : clock;
  return times.map((time) => word(time)(time));
}
