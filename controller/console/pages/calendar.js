// Each link's load and price over the coming days.

import { remember } from "../core/address.js";
import { latest } from "../core/api.js";
import { html, update } from "../core/elements.js";
import { byName, figure, interval, mbits, percent, zone } from "../core/format.js";
import { SPANS } from "../core/session.js";
import { Chart } from "../widgets/chart.js";
import { Heatmap, arcKey } from "../widgets/heatmap.js";
import { empty, quiet, ramp, segments } from "../widgets/parts.js";
import { PAGE, pager } from "../widgets/table.js";

const MEASURES = [
  ["load", "Load"],
  ["price", "Price"],
];
const ORDERS = [
  ["peak", "Highest first"],
  ["name", "By name"],
];

export function calendarPage(session, settings) {
  const [tools, controls, legend, below] = ["row", "row", "legend", ""].map((kind) =>
    html("div", { class: kind }),
  );
  const reading = html(
    "p",
    { class: "reading", role: "status" },
    quiet("Point at a row to read it, and click it for its charts."),
  );
  const title = html("h2");
  const [load, price] = [
    new Chart("Mbit/s", { ahead: true }),
    new Chart("Price per Mbit/s", { ahead: true }),
  ];
  const heatmap = new Heatmap(read);
  let [outlook, chosen, offset] = [null, null, 0];

  const span = () => SPANS.find(([name]) => name === settings.span) ?? SPANS[2];
  const refresh = latest(
    async () => {
      if (!session.arcs.length) await session.readLinks();
      return session.readOutlook(span());
    },
    (answer) => {
      outlook = answer;
      show();
    },
  );

  function change(changes) {
    remember(settings, changes);
    offset = 0;
    if (changes.span) session.refresh();
    else if (outlook) show();
  }

  function read(key, step) {
    const arc = outlook.links.find((arc) => arcKey(arc) === key);
    const offer = arc.out.includes(step)
      ? "failed or under maintenance"
      : arc.price[step] === null
        ? "closed"
        : `price ${figure(arc.price[step])}`;
    const when = interval(outlook.edges[step], outlook.edges[step + 1]);
    update(
      reading,
      html("b", {}, `${arc.from} → ${arc.to}`),
      ` · ${when} · ${figure(arc.reserved[step])} of ${mbits(arc.capacity)} · ${offer}`,
    );
  }

  function show() {
    const { measure = "load", order = "peak", q = "" } = settings;
    const byPrice = measure === "price";
    const values = (arc) =>
      byPrice ? arc.price : arc.reserved.map((rate) => (arc.capacity ? rate / arc.capacity : 0));
    const peaks = new Map(outlook.links.map((arc) => [arc, Math.max(...values(arc))]));
    const top = byPrice ? Math.max(0, ...peaks.values()) : 1;
    const name = (arc) => `${arc.from} → ${arc.to}`;
    const arcs = outlook.links.filter((arc) => name(arc).toLowerCase().includes(q.trim().toLowerCase()));
    const asked = (arc) => String(arc.link) === settings.link;
    arcs.sort(
      (a, b) =>
        asked(b) - asked(a) || (order === "peak" && peaks.get(b) - peaks.get(a)) || byName(name(a), name(b)),
    );
    const arc = outlook.links.find((arc) => arcKey(arc) === chosen) ?? arcs[0];
    heatmap.show(outlook.edges, arcs.slice(offset, offset + PAGE), {
      shares: (arc) => values(arc).map((value) => (value === null ? 1 : value / top)),
      summary: (arc) => (byPrice ? figure : percent)(peaks.get(arc)),
      chosen: arc && arcKey(arc),
      choose(arc) {
        chosen = arcKey(arc);
        show();
      },
    });
    update(
      tools,
      segments(
        "How far ahead",
        SPANS.map(([name]) => [name, name]),
        span()[0],
        (span) => change({ span }),
      ),
    );
    update(
      controls,
      segments("Colour by", MEASURES, measure, (measure) => change({ measure })),
      segments("Order", ORDERS, order, (order) => change({ order })),
    );
    update(
      legend,
      byPrice ? ramp("0", figure(top)) : ramp("0%", "100%"),
      html("span", {}, html("i", { class: "hatched swatch" }), "out"),
      html("span", {}, zone()),
    );
    const turn = (to) => {
      offset = to;
      show();
    };
    update(below, arcs.length ? pager(offset, arcs.length, turn) : empty("There is no such link."));
    if (arc) showCharts(arc, name(arc));
  }

  function showCharts(arc, name) {
    const steps = (values) => [...values, values.at(-1)];
    const capacity = arc.reserved.map((_, step) => (arc.out.includes(step) ? 0 : arc.capacity));
    update(title, name);
    load.show(
      outlook.edges,
      ["reserved", steps(arc.reserved)],
      ...(arc.capacity ? [["capacity", steps(capacity)]] : []),
    );
    price.show(outlook.edges, ["price", steps(arc.price)]);
  }

  const filter = html("input", {
    type: "search",
    "aria-label": "Find a link",
    placeholder: "Find a link",
    value: settings.q,
    oninput: (event) => change({ q: event.target.value }),
  });
  const element = html(
    "div",
    { id: "calendar", class: "stack" },
    html(
      "div",
      { class: "pinned" },
      html("div", { class: "chosen" }, title, html("div", { class: "charts" }, load.element, price.element)),
      reading,
    ),
    html(
      "section",
      { class: "card" },
      html("div", { class: "row" }, controls, filter, legend),
      heatmap.element,
      below,
    ),
  );
  return {
    title: "Calendar",
    tools,
    element,
    refresh,
    close: () => [load, price].forEach((chart) => chart.close()),
  };
}
