// Prices and revenue since the page was opened, for up to a quarter of an hour.

import { drawChart } from "./chart.js";
import { byId, shorten } from "./elements.js";
import { arcKey } from "./map.js";

const KEPT_MS = 15 * 60_000;

export class Trends {
  #samples = [];
  #arcs = [];

  record(arcs, revenue) {
    const time = Date.now();
    const open = arcs.filter((arc) => arc.up && arc.price !== null);
    const prices = open.map((arc) => arc.price);
    this.#arcs = arcs;
    this.#samples = this.#samples.filter((sample) => time - sample.time < KEPT_MS);
    this.#samples.push({
      time,
      revenue,
      byArc: new Map(open.map((arc) => [arcKey(arc), arc.price])),
      highest: open.length ? prices.reduce((a, b) => Math.max(a, b)) : null,
      mean: open.length ? prices.reduce((a, b) => a + b) / open.length : null,
    });
  }

  /** Prices are those of the `chosen` link or, if that is null, of all open links. */
  draw(chosen) {
    if (!this.#samples.length) return;
    const times = this.#samples.map((sample) => sample.time);
    const line = (name, read) => ({ name, values: this.#samples.map((s) => read(s) ?? null) });
    const own = this.#arcs
      .filter((arc) => arc.link === chosen)
      .map((arc) => line(`from ${shorten(arc.from)}`, (s) => s.byArc.get(arcKey(arc))));
    const overall = [line("mean", (s) => s.mean), line("highest", (s) => s.highest)];
    drawChart(byId("price-chart"), byId("price-key"), times, own.length ? own : overall);
    drawChart(byId("revenue-chart"), byId("revenue-key"), times, [line("charged", (s) => s.revenue)]);
  }
}
