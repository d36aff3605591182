// Each switch's state, room and abilities. Those in trouble come first.

import { link, remember } from "../core/address.js";
import { get } from "../core/api.js";
import { html, update } from "../core/elements.js";
import { byName, counted, figure } from "../core/format.js";
import { badge, button, empty, facts, linkButton, meter, notice, quiet, row } from "../widgets/parts.js";
import { table } from "../widgets/table.js";

const KINDS = { ready: "good", connecting: "warn" };

const trouble = (one) => 2 * (one.state !== "ready") + (one.warnings.length > 0);
const state = (one) =>
  html(
    "span",
    { class: "badges" },
    badge(one.state, KINDS[one.state] ?? "bad"),
    one.warnings.length > 0 && badge(counted(one.warnings.length, "warning"), "warn"),
  );

function room(given) {
  if (!given) return "–";
  return [
    figure(given.used),
    given.limit > 0 && [
      quiet(` of ${figure(given.limit)} `),
      html("span", { class: "minor" }, meter(given.used / given.limit)),
    ],
  ];
}

export function switchesPage(session, settings) {
  const [tools, list, details] = [
    html("span", { class: "quiet" }),
    html("section", { class: "card" }),
    html("aside", { class: "card details" }),
  ];
  let [switches, ports] = [[], []];

  function choose(name) {
    remember(settings, { name });
    show();
    details.querySelector("h2").focus();
  }

  function show() {
    const columns = [
      { title: "Switch", kind: "text", cell: (one) => button(one.name, () => choose(one.name), "link") },
      { title: "State", cell: state },
      { title: "Rules", kind: "number", cell: (one) => room(one.rules) },
      { title: "Meters", kind: "number minor", cell: (one) => room(one.meters) },
      { title: "Address", kind: "minor", cell: (one) => quiet(one.address ?? "–") },
    ];
    const chosen = switches.find((one) => one.name === settings.name) ?? switches[0];
    update(tools, `${switches.filter((one) => one.state === "ready").length} of ${switches.length} ready`);
    update(list, chosen ? table(columns, switches) : empty("No switch has connected yet."));
    update(
      details,
      chosen &&
        describe(
          chosen,
          ports.filter((port) => port.node === chosen.name),
        ),
    ).hidden = !chosen;
  }

  async function refresh() {
    [{ switches }, { ports }] = await Promise.all([get("switches"), get("ports")]);
    switches.sort((a, b) => trouble(b) - trouble(a) || byName(a.name, b.name));
    show();
  }

  return { title: "Switches", tools, element: html("div", { class: "beside" }, list, details), refresh };
}

function describe(one, ports) {
  const {
    description,
    tables,
    meters,
    groups = {},
    queues = {},
    counters,
    refused = {},
  } = one.abilities ?? {};
  const listed = (items) => items && (items.join(", ") || "none");
  const pairs = (object, word) => one.abilities && listed(Object.entries(object).map(word));
  const columns = [
    {
      title: "Port",
      kind: "text",
      cell: (port) => [port.name ?? port.port, !port.up && [" ", badge("down", "bad")]],
    },
    { title: "VLANs", kind: "text", cell: (port) => port.vlans.replaceAll(",", ", ") },
    { title: "Circuits", kind: "number", cell: (port) => port.circuits.length },
  ];
  return [
    html("div", { class: "heading" }, html("h2", { tabindex: -1 }, `Switch ${one.name}`), state(one)),
    one.reason && notice("bad", one.reason),
    one.warnings.map((warning) => notice("warn", warning)),
    facts(
      ["Datapath id", one.dpid],
      ["Address", one.address],
      ["Make", description],
      ["Tables", tables],
      ["Meters", listed(meters)],
      ["Groups", pairs(groups, ([type, most]) => `${type} (${figure(most)})`)],
      ["Queues", one.abilities && describeQueues(queues)],
      ["Counters", listed(counters)],
      ...Object.entries(refused).map(([request, error]) => ["Refuses", `${request}: ${error}`]),
    ),
    ports.length > 0 && table(columns, ports),
    row(
      linkButton("Its flows", link("flows", { node: one.name })),
      linkButton("Drain", link("maintenance", { switch: one.name })),
    ),
  ];
}

function describeQueues(queues) {
  const alike = Map.groupBy(Object.keys(queues), (port) => queues[port].join(", ") || "none");
  return (
    [...alike]
      .map(([ids, ports]) => `${ids} on port${ports.length > 1 ? "s" : ""} ${ports.join(", ")}`)
      .join("\n") || "none"
  );
}
