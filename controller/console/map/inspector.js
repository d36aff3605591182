// What is known of the node or the link that was picked on the map.

import { link } from "../core/address.js";
import { html } from "../core/elements.js";
import { byName, figure, mbits, percent } from "../core/format.js";
import { badge, bookedShare, button, facts, linkButton, meter, row } from "../widgets/parts.js";
import { table } from "../widgets/table.js";

const load = (arc) =>
  arc.up
    ? [meter(bookedShare(arc)), percent(bookedShare(arc))]
    : badge(arc.drained ? "maintenance" : "out", "bad");
const price = (arc) => (arc.price === null ? "closed" : figure(arc.price));

function heading(title, pick) {
  const close = html(
    "button",
    { type: "button", class: "plain", "aria-label": "Close", onclick: () => pick({}) },
    "✕",
  );
  return html("div", { class: "heading" }, html("h2", { tabindex: -1 }, title), close);
}

/** Its links are buttons, which is how the keyboard reaches them. */
export function nodeInspector(session, node, arcs, pick) {
  const columns = [
    { title: "Link to", kind: "text", cell: (arc) => button(arc.to, () => pick({ link: arc.link }), "link") },
    { title: "Reserved", cell: load },
    { title: "Price", kind: "number", cell: price },
  ];
  return [
    heading(`Node ${node}`, pick),
    table(
      columns,
      arcs.filter((arc) => arc.from === node).sort((a, b) => byName(a.to, b.to)),
    ),
    row(
      linkButton("Book from here", link("book", { src: node })),
      linkButton("Its flows", link("flows", { node })),
      session.operator && linkButton("Drain", link("maintenance", { switch: node })),
    ),
  ];
}

export function linkInspector(session, number, arcs, pick) {
  const direction = (arc) => [
    html("h3", {}, `${arc.from} → ${arc.to}`),
    facts(
      ["Reserved", [load(arc), ` · ${figure(arc.reserved)} of ${mbits(arc.capacity)}`]],
      ["For backups", arc.backup > 0 && mbits(arc.backup)],
      ["Measured", arc.measured !== undefined && mbits(arc.measured)],
      ["Price", price(arc)],
    ),
  ];
  return [
    heading(`Link ${session.links.find((one) => one.link === number)?.name ?? number}`, pick),
    arcs.filter((arc) => arc.link === number).map(direction),
    row(
      linkButton("Its flows", link("flows", { link: number })),
      linkButton("Its calendar", link("calendar", { link: number })),
      session.operator && linkButton("Drain", link("maintenance", { link: number })),
    ),
  ];
}
