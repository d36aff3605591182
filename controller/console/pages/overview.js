// The first page: totals, the map, what needs attention, and the recent past.

import { link } from "../core/address.js";
import { get } from "../core/api.js";
import { html, update } from "../core/elements.js";
import { DAY, HOUR, figure, percent } from "../core/format.js";
import { linkInspector, nodeInspector } from "../map/inspector.js";
import { NetworkMap } from "../map/map.js";
import { TimeSlider } from "../map/slider.js";
import { Chart } from "../widgets/chart.js";
import { select } from "../widgets/fields.js";
import { ends, eventList, flowLink, lacksBackup, stateBadges } from "../widgets/flows.js";
import { empty, quiet, ramp, segments, tile } from "../widgets/parts.js";

const TROUBLES_SHOWN = 4;
const PAST = [
  [HOUR, "Hour"],
  [DAY, "Day"],
];

export function overviewPage(session) {
  const tiles = html("div", { class: "tiles" });
  const [inspector, attention, activity] = ["inspector", "attention", "activity"].map((id) =>
    html("section", { id, class: "card" }),
  );
  const map = new NetworkMap(pick);
  const slider = new TimeSlider(session, showMap);
  const history = new History();
  let picked = {};

  const measures = [
    ["reserved", "Reserved"],
    ["measured", "Measured"],
  ];
  const legend = html(
    "div",
    { class: "legend" },
    select(
      { "aria-label": "Colour links by", onchange: (event) => map.show({ measure: event.target.value }) },
      measures,
    ),
    ramp("0%", "100%"),
    html("span", {}, html("b", { class: "bad" }, "✕"), " out"),
    html(
      "span",
      { class: "minor" },
      "Each half of a link shows what leaves the nearer node, and its price per Mbit/s.",
    ),
  );

  function pick(subject) {
    const fromKeyboard = document.activeElement.matches(":focus-visible");
    picked = subject;
    showMap();
    if (fromKeyboard) (inspector.querySelector("h2") ?? map.element.querySelector("[tabindex='0']")).focus();
    else if (!inspector.hidden) inspector.scrollIntoView({ block: "nearest" });
  }

  function showMap() {
    const [arcs, { node, link }] = [slider.arcs ?? session.arcs, picked];
    map.show({
      nodes: session.network.nodes,
      arcs,
      prices: true,
      link,
      marked: node === undefined ? [] : [node],
    });
    inspector.hidden = node === undefined && link === undefined;
    if (node !== undefined) update(inspector, nodeInspector(session, node, arcs, pick));
    else update(inspector, link !== undefined && linkInspector(session, link, arcs, pick));
  }

  async function refresh() {
    const worst = get("flows", { sort: "trouble", limit: TROUBLES_SHOWN });
    const [{ flows, counts }, totals] = await Promise.all([worst, history.refresh(), session.readLinks()]);
    await slider.refresh();
    update(tiles, totalTiles(session, counts, totals));
    update(attention, troubles(flows));
    const { recent } = session.events;
    update(
      activity,
      html("h2", {}, "Events"),
      recent.length ? html("div", { class: "scroll", tabindex: 0 }, eventList(recent)) : empty("None yet."),
    );
  }

  inspector.hidden = true;
  const network = html("section", { id: "network", class: "card" }, map.element, slider.element, legend);
  const middle = html("div", { class: "beside" }, network, html("aside", {}, inspector, attention, activity));
  const element = html("div", { id: "overview", class: "stack" }, tiles, middle, history.element);
  return { title: "Overview", tools: history.chooser, element, refresh, close: () => history.close() };
}

function totalTiles(session, counts, totals) {
  const [links, out] = [session.arcs, session.arcs.filter((arc) => !arc.up)].map(
    (arcs) => new Set(arcs.map((arc) => arc.link)).size,
  );
  const flows = (state) => link("flows", { state });
  const count = (name, number, state, kind, note) =>
    tile(name, figure(number), { href: flows(state), kind: number ? kind : "", note });
  return [
    count("Flows up", counts.up, "up", "", `${figure(totals.rate)} Mbit/s`),
    count("Down", counts.down, "down", "bad", `${figure(counts.at_risk)} at risk`),
    count("Scheduled", counts.scheduled, "scheduled", "", `${figure(counts.pending)} pending`),
    tile("Links up", `${links - out}/${links}`, { kind: out ? "bad" : "", note: `${out} out` }),
    tile("Fullest link", percent(totals.utilization), { href: link("calendar"), note: "reserved" }),
    tile(session.operator ? "Revenue" : "Charged", figure(totals.revenue), {
      href: link("account"),
      note: "so far",
    }),
  ];
}

function troubles(flows) {
  const troubled = flows.filter((flow) => flow.state === "down" || flow.at_risk || lacksBackup(flow));
  const entry = (flow) =>
    html(
      "li",
      {},
      flowLink(flow.id),
      html("span", { class: "ends" }, flow.name ?? ends(flow)),
      stateBadges(flow),
    );
  return [
    html(
      "div",
      { class: "heading" },
      html("h2", {}, "Needs attention"),
      troubled.length > 0 && html("a", { href: link("flows") }, "See all"),
    ),
    troubled.length ? html("ul", {}, troubled.map(entry)) : quiet("No flow is down or at risk."),
  ];
}

/** The charts. The controller keeps their past, and only new samples are fetched. */
class History {
  #samples = [];
  #seconds = HOUR;
  #charts = [
    [new Chart("Mbit/s on links"), ["reserved", "reserved"], ["measured", "measured"]],
    [new Chart("Price"), ["mean", "mean_price"], ["highest", "max_price"]],
    [new Chart("Flows"), ["up", "up"], ["down", "down"]],
    [new Chart("Charges"), ["so far", "revenue"]],
  ];

  element = html(
    "div",
    { class: "charts" },
    this.#charts.map(([chart]) => chart.element),
  );
  chooser = html("div", { class: "row" });

  /** Resolves to the totals of this moment. */
  async refresh() {
    // The last sample of an answer is of the moment, and is not one that the controller keeps.
    const { samples } = await get("totals", { since: this.#samples.at(-2)?.time });
    const [first, last] = [samples[0].time, samples.at(-1).time];
    this.#samples = [
      ...this.#samples.slice(0, -1).filter(({ time }) => time < first && time > last - DAY),
      ...samples,
    ];
    this.#show();
    return samples.at(-1);
  }

  close() {
    for (const [chart] of this.#charts) chart.close();
  }

  #show() {
    const choose = (seconds) => {
      this.#seconds = seconds;
      this.#show();
    };
    update(this.chooser, quiet("Charts"), segments("Charts' period", PAST, this.#seconds, choose));
    const shown = this.#samples.filter(({ time }) => time >= this.#samples.at(-1).time - this.#seconds);
    const column = (field) => shown.map((sample) => sample[field] ?? null);
    for (const [chart, ...lines] of this.#charts)
      chart.show(column("time"), ...lines.map(([name, field]) => [name, column(field)]));
  }
}
