// One flow, live or ended: where it goes, what it carries and costs, and what has happened to it.

import { changeFlow, commitFlow, releaseFlow } from "../booking/amend.js";
import { scheduleTable } from "../booking/offer.js";
import { placeName } from "../booking/picker.js";
import { link } from "../core/address.js";
import { get, latest } from "../core/api.js";
import { html, update } from "../core/elements.js";
import {
  bytes,
  describePaths,
  exactClock,
  figure,
  interval,
  lasting,
  localized,
  mbits,
  moment,
  price,
} from "../core/format.js";
import { NetworkMap } from "../map/map.js";
import { describeMatch, ends, eventList, isLive, lacksBackup, stateBadges } from "../widgets/flows.js";
import { button, card, facts, linkButton, meter, notice, row, tile } from "../widgets/parts.js";

const EVENTS_SHOWN = 100;

export function flowPage(session, id) {
  const [tools, top, terms, course] = ["row apart grow", "stack", "stack", "stack"].map((kind) =>
    html("div", { class: kind }),
  );
  const map = new NetworkMap(({ node, link: number }) => {
    if (node !== undefined || number !== undefined) location.hash = link("flows", { node, link: number });
  });
  const legend = html("div", { class: "legend" });
  const body = html(
    "div",
    { class: "beside", hidden: true },
    html("div", { class: "stack" }, html("section", { class: "card mapped" }, map.element, legend), course),
    terms,
  );

  async function load() {
    const present = get(`flows/${id}`).catch((error) => {
      if (error.status !== 404) throw error;
    });
    const [past, live] = await Promise.all([get(`history/${id}`), present, session.readLinks()]);
    return { ...past, ...live };
  }

  function show(flow) {
    const act = (text, run, kind) => button(text, () => run(flow, session).then(session.refresh), kind);
    const actions = isLive(flow)
      ? [
          flow.state === "pending" && act("Commit", commitFlow, "primary"),
          act("Change", changeFlow),
          act("Release", releaseFlow, "risky"),
        ]
      : linkButton("Book again", link("book", { src: flow.src, dst: flow.dst, rate: flow.rate }));
    update(
      tools,
      row(stateBadges(flow), html("span", { class: "subtitle" }, flow.name ?? ends(flow))),
      row(actions),
    );
    update(top, warning(flow), html("div", { class: "tiles" }, figures(flow)));
    update(
      terms,
      card("Terms", describeTerms(flow)),
      card("Events", eventList(flow.events.slice(-EVENTS_SHOWN).reverse())),
    );
    update(course, flow.schedule.length > 0 && card("Schedule", scheduleTable(flow.schedule)));
    const key = (kind, name, paths) =>
      paths.length > 0 &&
      html("span", {}, html("i", { class: `swatch ${kind}` }), `${name}: ${describePaths(paths)}`);
    const backups = flow.backup ? [flow.backup] : [];
    update(legend, key("lit", "Path", flow.paths) || "It has no path.", key("backup", "Backup", backups));
    map.show({
      nodes: session.network.nodes,
      arcs: session.arcs,
      paths: flow.paths,
      backups,
      marked: [flow.src, flow.dst],
    });
    body.hidden = false;
  }

  return {
    title: `Flow ${id}`,
    tools,
    element: html("div", { id: "flow", class: "stack" }, top, body),
    refresh: latest(load, show),
  };
}

function warning(flow) {
  if (flow.state === "down") {
    const since = flow.down_since ? ` since ${moment(flow.down_since, exactClock)}` : "";
    return notice(
      "bad",
      `Down${since}: ${localized(flow.down_reason ?? "it has no path")}. It is not charged meanwhile.`,
    );
  }
  if (flow.state === "pending")
    return notice("warn", `This hold lapses ${moment(flow.lapses, exactClock)}, unless it is committed.`);
  if (flow.at_risk)
    return notice(
      "warn",
      "At risk: a later part of its schedule has no path, or has one that is broken now.",
    );
  return lacksBackup(flow) && notice("warn", "It asked for protection, and has no backup at present.");
}

function figures(flow) {
  const read = flow.measured != null;
  return [
    tile("Booked, Mbit/s", figure(flow.rate), {
      note: flow.reverse_rate ? `${figure(flow.reverse_rate)} back` : `up for ${lasting(flow.held)}`,
    }),
    tile("Measured, Mbit/s", figure(flow.measured), {
      note: read ? [meter(flow.measured / flow.rate), `${figure(flow.offered)} offered`] : "no reading",
    }),
    tile("Dropped packets", figure(flow.dropped), { note: "policed or lost" }),
    tile("Charge so far", figure(flow.charge), {
      note:
        isLive(flow) && flow.total !== null
          ? `of ${figure(flow.total)} in all`
          : price(flow.payment, flow.unit),
    }),
  ];
}

function describeTerms(flow) {
  const end = (side) => {
    const port = flow.circuit?.[side];
    if (port)
      return `${port.node}, port ${port.name ?? port.port}, ${port.vlan === "untagged" ? "" : "VLAN "}${port.vlan}`;
    const prefix = flow.match[`${side}_net`];
    return `${flow[side]}, host ${flow[`${side}_address`]}${prefix ? `, for ${prefix}` : ""}`;
  };
  const given = (name, word) => flow[name] != null && word(flow[name]);
  const bound = (kind) =>
    given(
      `max_${kind}`,
      (most) => `at most ${figure(most)} ms; its path keeps ${figure(flow[`${kind}_bound`])}`,
    );
  const places = (list) => list.map(placeName).join(", ");
  return facts(
    ["From", end("src")],
    ["To", end("dst")],
    ["Match", describeMatch(flow)],
    ["Tenant", flow.tenant],
    ["Time", interval(flow.begins, flow.expires)],
    ["Deadline", given("deadline", moment)],
    ["Volume", given("volume", bytes)],
    ["Price", price(flow.payment, flow.unit)],
    [
      "Limit",
      given("value", (value) => price(value, flow.unit)) ||
        given("max_total", (most) => `${figure(most)} in all`),
    ],
    ["Renews", given("renews", moment)],
    ["Way back", given("reverse_rate", mbits)],
    ["Avoids", given("avoid", places)],
    ["Passes", given("via", places)],
    ["Delay", bound("delay")],
    ["Jitter", bound("jitter")],
    ["Burst", given("burst", bytes)],
    ["Note", flow.note],
  );
}
