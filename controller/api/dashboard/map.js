// The map. An arc is one direction of a link, drawn as the half of it nearer its source.

import { figure, setAttributes, setText, shorten, svg } from "./elements.js";
import { Labels } from "./labels.js";
import { Viewport } from "./viewport.js";

const RAMP = ["#b8c4d0", "#3d9bc4", "#e3b520", "#e8731a", "#b3162b"];
const PARALLEL_GAP = 34;
const CROWDED = 40; // Nodes; with more, everything is drawn finer.
const BUSY = 0.6; // From this utilization, a price matters more than a node's name.
const ROOMY_LINK = 80; // Pixels; on a shorter link, two prices would hide its colours.

export const GRADIENT = `linear-gradient(to right, ${RAMP.join()})`;
export const arcKey = (arc) => `${arc.link} ${arc.from}`;

function colour(utilization) {
  const along = Math.min(utilization, 1) * (RAMP.length - 1);
  const step = Math.min(Math.floor(along), RAMP.length - 2);
  return `color-mix(in srgb, ${RAMP[step]}, ${RAMP[step + 1]} ${(along - step) * 100}%)`;
}

export class NetworkMap {
  #element;
  #layers = { halos: svg("g", { id: "halos" }), arcs: svg("g"), nodes: svg("g"), labels: svg("g") };
  #shapes = { arcs: new Map(), nodes: new Map() };
  #scene = { nodes: [], arcs: [], paths: [], chosen: null, measure: "reserved" };
  #pending = false;
  #picked;

  /** `picked` is called with `{node}`, `{link}` or, for the background, `{}`. */
  constructor(element, picked) {
    this.#element = element;
    this.#picked = picked;
    this.viewport = new Viewport(element, () => this.show({}));
    element.append(...Object.values(this.#layers));
    element.addEventListener("click", (event) => this.#click(event));
  }

  /** Change part of the scene: `paths` are lit, and `chosen` is a link's number. */
  show(changes) {
    Object.assign(this.#scene, changes);
    if (this.#pending) return;
    this.#pending = true;
    requestAnimationFrame(() => {
      this.#pending = false;
      this.#draw();
    });
  }

  #click(event) {
    if (this.viewport.dragged) return;
    const { node, link } = event.target.closest(".node, .arc")?.dataset ?? {};
    this.#picked({ node, link: link === undefined ? undefined : Number(link) });
  }

  #draw() {
    const { nodes, paths, measure, chosen } = this.#scene;
    const at = this.viewport.project(nodes);
    const known = this.#scene.arcs.filter((arc) => at.has(arc.from) && at.has(arc.to));
    const onPath = pathTest(paths);
    const arcs = withCurves(known, at).map((arc) => ({
      ...arc,
      utilization: arc.capacity ? arc[measure] / arc.capacity : 0,
      lit: onPath(arc),
    }));
    const litNodes = new Set(paths.flatMap((path) => path.nodes));
    const radius = nodes.length > CROWDED ? 4.5 : 7;
    this.#element.classList.toggle("crowded", nodes.length > CROWDED);
    this.#element.classList.toggle("lighting", paths.length > 0);
    const halo = (arc) => svg("path", { class: arc.lit ? "lit" : "", d: arc.stretch(0, 1) });
    this.#layers.halos.replaceChildren(...arcs.filter((a) => a.lit || a.link === chosen).map(halo));
    this.#keep("arcs", arcs, arcKey, newArc, (shape, arc) => this.#paintArc(shape, arc));
    const newNode = (node) => svg("circle", { "data-node": node.name }, svg("title", {}, node.name));
    this.#keep("nodes", nodes, (node) => node.name, newNode, (shape, { name }) => {
      const kind = litNodes.has(name) ? "node lit" : "node";
      setAttributes(shape, { class: kind, cx: at.get(name).x, cy: at.get(name).y, r: radius });
    });
    this.#layers.labels.replaceChildren(...label(arcs, at, litNodes, radius, this.viewport.size));
  }

  /** Shapes outlive a refresh, so that a tooltip stays open and a click is not lost. */
  #keep(kind, items, keyOf, create, paint) {
    const [before, after] = [this.#shapes[kind], new Map()];
    for (const item of items) {
      const shape = before.get(keyOf(item)) ?? this.#layers[kind].appendChild(create(item));
      after.set(keyOf(item), shape);
      paint(shape, item);
    }
    for (const [key, shape] of before) if (!after.has(key)) shape.remove();
    this.#shapes[kind] = after;
  }

  #paintArc(shape, arc) {
    const [title, wire, reach] = shape.children;
    shape.classList.toggle("down", !arc.up);
    shape.classList.toggle("lit", arc.lit);
    const own = arc.stretch(0, arc.alone ? 1 : 0.5);
    const widest = this.#scene.nodes.length > CROWDED ? 3 : 5;
    const width = 1.5 + widest * Math.min(arc.utilization, 1);
    setAttributes(wire, { d: own, stroke: colour(arc.utilization), "stroke-width": width });
    if (arc.alone) wire.setAttribute("d", own + arrowhead(arc));
    reach.setAttribute("d", own);
    setText(title, describe(arc));
  }
}

function newArc(arc) {
  const parts = ["wire", "reach"].map((kind) => svg("path", { class: kind }));
  const identity = { class: "arc", "data-link": arc.link, "data-from": arc.from };
  return svg("g", identity, svg("title"), ...parts);
}

function describe(arc) {
  return [
    `${arc.from} → ${arc.to}${arc.up ? "" : " (failed)"}`,
    `reserved ${figure(arc.reserved)} of ${figure(arc.capacity)} Mbit/s`,
    `measured ${figure(arc.measured)} Mbit/s`,
    `price ${figure(arc.price)}`,
  ].join("\n");
}

/** A quote names no links, so all the parallel links of its hops count. */
function pathTest(paths) {
  const key = (from, to, link) => JSON.stringify([from, to, link ?? null]);
  const hops = new Set(
    paths.flatMap(({ nodes, links }) => nodes.slice(1).map((to, i) => key(nodes[i], to, links?.[i]))),
  );
  return (arc) => hops.has(key(arc.from, arc.to, arc.link)) || hops.has(key(arc.from, arc.to));
}

/** Give each arc its curve. Parallel links bow apart, and both directions share one curve. */
function withCurves(arcs, at) {
  const pair = (arc) => JSON.stringify([arc.from, arc.to].sort());
  const bundles = new Map();
  for (const arc of arcs) {
    if (!bundles.has(pair(arc))) bundles.set(pair(arc), []);
    bundles.get(pair(arc)).push(arc.link);
  }
  return arcs.map((arc) => {
    const bundle = bundles.get(pair(arc));
    const links = [...new Set(bundle)];
    const [a, b] = [at.get(arc.from), at.get(arc.to)];
    const length = Math.hypot(b.x - a.x, b.y - a.y) || 1;
    const side = (links.indexOf(arc.link) - (links.length - 1) / 2) * (arc.from < arc.to ? 1 : -1);
    const bow = side * Math.min(PARALLEL_GAP / length, 0.35);
    const pull = { x: (a.x + b.x) / 2 - (b.y - a.y) * bow, y: (a.y + b.y) / 2 + (b.x - a.x) * bow };
    const blend = (s, t) => between(between(a, pull, s), between(pull, b, s), t);
    const write = ({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`;
    return {
      ...arc,
      length,
      alone: bundle.indexOf(arc.link) === bundle.lastIndexOf(arc.link),
      point: (t) => blend(t, t),
      stretch: (s, t) => `M${write(blend(s, s))}Q${write(blend(s, t))} ${write(blend(t, t))}`,
    };
  });
}

const between = (a, b, t) => ({ x: a.x + (b.x - a.x) * t, y: a.y + (b.y - a.y) * t });

function arrowhead(arc) {
  const [tip, tail] = [arc.point(0.7), arc.point(0.7 - 7 / arc.length)];
  const [x, y] = [(tip.y - tail.y) * 0.6, (tail.x - tip.x) * 0.6];
  return `M${tail.x + x} ${tail.y + y}L${tip.x} ${tip.y}L${tail.x - x} ${tail.y - y}`;
}

/** In order of their claim to room: failures, the lit paths, busy links, names, other prices. */
function label(arcs, at, litNodes, radius, size) {
  const labels = new Labels(size, at.size > CROWDED);
  for (const point of at.values()) labels.reserve(point, 2 * radius, 2 * radius);
  const leaving = new Map([...at.keys()].map((node) => [node, []]));
  for (const arc of arcs) leaving.get(arc.from).push(arc);
  const price = (arc) => labels.add(figure(arc.price), "price", [0.3, 0.38, 0.22, 0.45].map(arc.point));
  const name = (node) => {
    const { x, y } = at.get(node);
    const [across, up] = [labels.width(shorten(node), "name") / 2 + radius + 5, radius + 10];
    const spots = [[0, -up], [0, up], [across, 0], [-across, 0]];
    // The side that the node's own links leave most open comes first.
    const crowding = ([dx, dy]) =>
      Math.max(-1, ...leaving.get(node).map((arc) => {
        const end = at.get(arc.to);
        return (dx * (end.x - x) + dy * (end.y - y)) / Math.hypot(dx, dy) / arc.length;
      }));
    spots.sort((a, b) => crowding(a) - crowding(b));
    const around = spots.map(([dx, dy]) => ({ x: x + dx, y: y + dy }));
    labels.add(shorten(node), "name", around);
  };
  const failed = new Map(arcs.filter((arc) => !arc.up).map((arc) => [arc.link, arc]));
  for (const arc of failed.values()) labels.add("✕", "cross", [arc.point(0.5)], true);
  const working = arcs.filter((arc) => arc.up).sort((a, b) => b.utilization - a.utilization);
  const urgent = (arc) => arc.lit || arc.utilization >= BUSY;
  const room = (arc) => arc.length >= (urgent(arc) ? 0.6 : 1) * ROOMY_LINK;
  const hubsFirst = [...at.keys()].sort((a, b) => leaving.get(b).length - leaving.get(a).length);
  hubsFirst.filter((node) => litNodes.has(node)).forEach(name);
  working.filter((arc) => urgent(arc) && room(arc)).forEach(price);
  hubsFirst.filter((node) => !litNodes.has(node)).forEach(name);
  working.filter((arc) => !urgent(arc) && room(arc)).forEach(price);
  return labels.elements;
}
