// The live flows. The controller filters, sorts and pages them, with trouble first by default.

import { get, latest } from "../core/api.js";
import { html, update } from "../core/elements.js";
import { figure, moment, now } from "../core/format.js";
import { Filters, listTabs } from "../widgets/filters.js";
import { flowAddress, flowColumns, pathOrTrouble } from "../widgets/flows.js";
import { empty, segments } from "../widgets/parts.js";
import { PAGE, pager, table } from "../widgets/table.js";

const STATES = [
  ["down", "Down"],
  ["at_risk", "At risk"],
  ["up", "Up"],
  ["scheduled", "Scheduled"],
  ["pending", "Pending"],
];

const when = (flow) =>
  flow.begins > now()
    ? `from ${moment(flow.begins)}`
    : flow.expires
      ? `until ${moment(flow.expires)}`
      : "no end";

export function flowsPage(session, settings) {
  const filters = new Filters(session, settings);
  const [states, list] = [html("div"), html("div")];
  const { id, state, ends, match, tenant, rate, charge } = flowColumns;
  const columns = [
    id,
    state,
    ends,
    { title: "Path", kind: "rest minor path", cell: pathOrTrouble },
    match,
    session.operator && tenant,
    rate,
    { title: "Measured", kind: "number extra", sort: "-measured", cell: (flow) => figure(flow.measured) },
    { title: "When", kind: "minor", sort: "expires", cell: when },
    charge,
  ];

  function load() {
    const { state, link, offset, sort = "trouble" } = settings;
    const which = state === "at_risk" ? { at_risk: true } : { state };
    return get("flows", { ...filters.query, ...which, link, sort, offset, limit: PAGE });
  }

  function show({ flows, total, counts }) {
    const offset = Number(settings.offset ?? 0);
    if (offset && !flows.length) return filters.change({});
    const all = counts.pending + counts.scheduled + counts.up + counts.down;
    const option = (key, name, count) => [
      key,
      name,
      html("b", { class: count && { down: "bad", at_risk: "warn" }[key] }, figure(count)),
    ];
    const options = [option("", "All", all), ...STATES.map(([key, name]) => option(key, name, counts[key]))];
    update(
      states,
      segments("State", options, settings.state ?? "", (state) => filters.change({ state })),
    );
    const order = {
      sort: settings.sort ?? "trouble",
      onsort: (sort) => filters.change({ sort }),
      href: flowAddress,
    };
    update(
      list,
      flows.length ? table(columns, flows, order) : empty("There is no such live flow."),
      pager(offset, total, (offset) => filters.change({ offset })),
    );
  }

  const element = html(
    "section",
    { class: "card" },
    html("div", { class: "row apart" }, states, filters.element),
    list,
  );
  return { title: "Flows", tools: listTabs("flows"), element, refresh: latest(load, show) };
}
