// The map of the network, with its buttons for zooming.

import { html, svg, update } from "../core/elements.js";
import { figure, mbits } from "../core/format.js";
import { bookedShare, loadColour } from "../widgets/parts.js";
import { arrowhead, nextToward, withCurves } from "./geometry.js";
import { label } from "./labels.js";
import { Viewport } from "./viewport.js";

const CROWDED = 40; // Nodes; with more, everything is drawn finer.
const NARROW = 480; // Pixels; on a narrower map too.
const DIRECTIONS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export class NetworkMap {
  #drawing = svg("svg", {
    role: "group",
    "aria-label": "Map of the network; the arrow keys move between nodes",
  });
  #viewport = new Viewport(this.#drawing, () => this.show({}));
  #scene = {
    nodes: null,
    arcs: [],
    paths: [],
    backups: [],
    link: null,
    marked: [],
    measure: "reserved",
    prices: false,
  };
  #places = new Map();
  #focused = null;
  #pending = false;
  #picked;

  /** `picked` is called with `{node}`, `{link}` or, for the background, `{}`. */
  constructor(picked) {
    this.#picked = picked;
    const zoom = (name, text, onclick) =>
      html("button", { type: "button", "aria-label": name, onclick }, text);
    const buttons = [
      zoom("Zoom in", "+", () => this.#viewport.zoomBy(1.5)),
      zoom("Zoom out", "−", () => this.#viewport.zoomBy(1 / 1.5)),
      zoom("Fit the map", "Fit", () => this.#viewport.fit()),
    ];
    this.element = html("div", { class: "map" }, this.#drawing, html("div", { class: "zoom" }, buttons));
    this.#drawing.addEventListener("click", (event) => this.#viewport.dragged || this.#pick(event.target));
    this.#drawing.addEventListener("keydown", (event) => this.#key(event));
  }

  /** Change part of the scene. `paths`, `backups`, one `link` and the `marked` nodes stand out. */
  show(changes) {
    Object.assign(this.#scene, changes);
    if (this.#pending || !this.#scene.nodes) return;
    this.#pending = true;
    requestAnimationFrame(() => {
      this.#pending = false;
      this.#draw();
    });
  }

  #pick(target) {
    const { node, link } = target.closest("[data-node], [data-link]")?.dataset ?? {};
    this.#picked({ node, link: link === undefined ? undefined : Number(link) });
  }

  #key(event) {
    const from = this.#places.get(event.target.dataset.node);
    if (!from) return;
    if (event.key in DIRECTIONS) {
      const next = nextToward(this.#places, from, DIRECTIONS[event.key]);
      if (next !== null) this.#focus(next);
    } else if (event.key === "Enter" || event.key === " ") {
      this.#pick(event.target);
    } else {
      return;
    }
    event.preventDefault();
  }

  #focus(name) {
    this.#focused = name;
    this.#viewport.reveal(this.#places.get(name));
    for (const node of this.#drawing.querySelectorAll(".node"))
      node.tabIndex = node.dataset.node === name ? 0 : -1;
    this.#drawing.querySelector(".node[tabindex='0']").focus({ preventScroll: true });
  }

  #draw() {
    const { nodes, paths, backups, measure, link, marked, prices } = this.#scene;
    const size = this.#viewport.size;
    const at = (this.#places = this.#viewport.project(nodes));
    const known = this.#scene.arcs.filter((arc) => at.has(arc.from) && at.has(arc.to));
    const [onPath, onBackup] = [paths, backups].map(pathTest);
    const arcs = withCurves(known, at).map((arc) => ({
      ...arc,
      utilization:
        measure === "measured" && arc.measured !== undefined
          ? arc.measured / (arc.capacity ?? Infinity)
          : bookedShare(arc),
      lit: onPath(arc),
      spare: onBackup(arc),
    }));
    const litNodes = new Set([...marked, ...paths.flatMap((path) => path.nodes)]);
    const crowded = nodes.length > (size.width < NARROW ? CROWDED / 4 : CROWDED);
    const radius = crowded ? 4.5 : 7;
    if (!at.has(this.#focused)) this.#focused = nodes[0]?.name;
    const modes = { crowded, lighting: paths.length > 0, zoomed: this.#viewport.zoomed };
    for (const [mode, on] of Object.entries(modes)) this.#drawing.classList.toggle(mode, on);
    const halo = (arc) =>
      svg("path", { class: arc.lit ? "lit" : arc.spare ? "backup" : "", d: arc.stretch(0, 1) });
    const circle = ({ name }) => {
      const place = { cx: at.get(name).x, cy: at.get(name).y, r: radius };
      const control = { role: "button", tabindex: name === this.#focused ? 0 : -1, "data-node": name };
      return svg(
        "circle",
        { class: litNodes.has(name) ? "node lit" : "node", ...place, ...control },
        svg("title", {}, name),
      );
    };
    update(
      this.#drawing,
      svg("g", { class: "halos" }, arcs.filter((arc) => arc.lit || arc.spare || arc.link === link).map(halo)),
      svg(
        "g",
        {},
        arcs.map((arc) => arcShape(arc, crowded)),
      ),
      svg("g", {}, nodes.map(circle)),
      svg("g", { "aria-hidden": "true" }, label(arcs, at, litNodes, radius, size, { crowded, prices })),
      !nodes.length && svg("text", { x: "50%", y: "50%" }, "No switch has connected yet."),
    );
  }
}

function arcShape(arc, crowded) {
  const own = arc.stretch(0, arc.alone ? 1 : 0.5);
  const width = (crowded ? 1.5 : 2.25) + (crowded ? 3 : 5) * Math.min(arc.utilization, 1);
  const style = arc.up ? { stroke: loadColour(arc.utilization), strokeWidth: width } : {};
  const kinds = ["arc", !arc.up && "down", arc.lit && "lit", arc.spare && "backup"].filter(Boolean);
  return svg(
    "g",
    { class: kinds.join(" "), "data-link": arc.link, "data-from": arc.from },
    svg("title", {}, describe(arc)),
    svg("path", { class: "wire", d: arc.alone ? own + arrowhead(arc) : own, style }),
    svg("path", { class: "reach", d: own }),
  );
}

function describe(arc) {
  return [
    `${arc.from} → ${arc.to}${arc.up ? "" : " (out)"}`,
    `reserved ${figure(arc.reserved)} of ${mbits(arc.capacity)}`,
    arc.measured !== undefined && `measured ${mbits(arc.measured)}`,
    arc.price === null ? "closed to new flows" : `price ${figure(arc.price)}`,
  ]
    .filter(Boolean)
    .join("\n");
}

/** A quote names no links, so all the parallel links of its hops count. */
function pathTest(paths) {
  const key = (from, to, link) => JSON.stringify([from, to, link ?? null]);
  const hops = new Set(
    paths.flatMap(({ nodes, links }) => nodes.slice(1).map((to, i) => key(nodes[i], to, links?.[i]))),
  );
  return (arc) => hops.has(key(arc.from, arc.to, arc.link)) || hops.has(key(arc.from, arc.to));
}
