// How flows and their events are shown, wherever they appear.

import { link } from "../core/address.js";
import { html } from "../core/elements.js";
import { describePaths, exactClock, figure, localized, moment } from "../core/format.js";
import { badge } from "./parts.js";

const KINDS = { up: "good", down: "bad", failed: "bad", pending: "warn", scheduled: "info" };
const EVENT_KINDS = {
  down: "bad",
  failed: "bad",
  disconnected: "bad",
  reload_failed: "bad",
  unprotected: "warn",
  switched: "warn",
};

export const isLive = (flow) => ["pending", "scheduled", "up", "down"].includes(flow.state);
export const flowAddress = (flow) => link(`flows/${flow.id}`);
export const flowLink = (id, text = id) => html("a", { href: flowAddress({ id }) }, text);
export const ends = ({ src, dst }) => `${src} → ${dst}`;
export const lacksBackup = (flow) => Boolean(flow.protect) && !flow.protected && flow.state === "up";

export function stateBadges(flow) {
  return html(
    "span",
    { class: "badges" },
    badge(flow.state, KINDS[flow.state]),
    flow.at_risk && badge("at risk", "warn"),
    lacksBackup(flow) && badge("no backup", "warn"),
    flow.protected && badge("protected"),
  );
}

export function describeMatch({ match: { protocol, src_port: from, dst_port: to } }) {
  if (protocol === "ethernet") return "circuit";
  return protocol + (from ? ` ${from} → ${to ?? "any"}` : to ? ` ${to}` : "");
}

export function pathOrTrouble(flow) {
  const down = flow.state === "down";
  const text = down
    ? localized(flow.down_reason ?? "waiting for a path")
    : describePaths(flow.paths).replaceAll("\n", "; ");
  return html("span", { class: down ? "bad" : "quiet", title: text }, text);
}

export const flowColumns = {
  id: { title: "Flow", kind: "number", sort: "-id", cell: (flow) => flowLink(flow.id) },
  state: { title: "State", sort: "trouble", cell: stateBadges },
  ends: {
    title: "From → to",
    kind: "names",
    sort: "src",
    cell: (flow) => [ends(flow), flow.name && html("small", {}, flow.name)],
  },
  match: { title: "Match", kind: "extra", cell: describeMatch },
  tenant: { title: "Tenant", kind: "minor names", sort: "tenant", cell: (flow) => flow.tenant },
  rate: { title: "Mbit/s", kind: "number", sort: "-rate", cell: (flow) => figure(flow.rate) },
  begins: { title: "Begins", kind: "minor", sort: "begins", cell: (flow) => moment(flow.begins) },
  charge: { title: "Charge", kind: "number minor", sort: "-charge", cell: (flow) => figure(flow.charge) },
};

/** Events of the stream, or those of one flow. */
export function eventList(events) {
  const entry = (event) =>
    html(
      "li",
      { class: EVENT_KINDS[event.event] },
      html(
        "p",
        {},
        subject(event),
        html("b", {}, event.event.replace("_", " ")),
        html("time", {}, moment(event.time, exactClock).replace("today ", "")),
      ),
      html("small", {}, localized(event.detail ?? "").replaceAll(" > ", " › ")),
    );
  return html("ol", { class: "events" }, events.map(entry));
}

function subject({ kind, flow, nodes, maintenance, switch: name }) {
  if (!kind) return null;
  if (kind === "flow") return flowLink(flow, `Flow ${flow}`);
  const words = {
    link: `Link ${nodes?.join(" – ")}`,
    switch: `Switch ${name}`,
    maintenance: `Maintenance ${maintenance}`,
  };
  return html("span", {}, words[kind] ?? "Controller");
}
