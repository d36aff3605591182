// Choosing the labels that fit. What is left out appears as the user zooms in.

import { svg } from "../core/elements.js";
import { figure, shorten } from "../core/format.js";

const CELL = 4;
const HEIGHT = 12;
const BUSY = 0.6; // From this utilization, a price matters more than a node's name.
const ROOMY_LINK = 80; // Pixels; on a shorter link, two prices would hide its colours.
const ruler = document.createElement("canvas").getContext("2d");

/** In order of their claim to room: failures, the lit paths, busy links, names, other prices. */
export function label(arcs, at, litNodes, radius, size, { crowded, prices }) {
  const labels = new Labels(size, crowded);
  for (const point of at.values()) labels.reserve(point, 2 * radius, 2 * radius);
  const leaving = new Map([...at.keys()].map((node) => [node, []]));
  for (const arc of arcs) leaving.get(arc.from).push(arc);
  const price = (arc) =>
    labels.add(
      arc.price === null ? "closed" : figure(arc.price),
      "price",
      [0.3, 0.38, 0.22, 0.45].map(arc.point),
      { "data-link": arc.link },
    );
  const name = (node) => {
    const { x, y } = at.get(node);
    const [across, up] = [labels.width(shorten(node), "name") / 2 + radius + 5, radius + 10];
    const spots = [
      [0, -up],
      [0, up],
      [across, 0],
      [-across, 0],
    ];
    // The side that the node's own links leave most open comes first.
    const crowding = ([dx, dy]) =>
      Math.max(
        -1,
        ...leaving.get(node).map((arc) => {
          const end = at.get(arc.to);
          return (dx * (end.x - x) + dy * (end.y - y)) / Math.hypot(dx, dy) / arc.length;
        }),
      );
    spots.sort((a, b) => crowding(a) - crowding(b));
    const around = spots.map(([dx, dy]) => ({ x: x + dx, y: y + dy }));
    labels.add(shorten(node), "name", around, { "data-node": node });
  };
  const failed = new Map(arcs.filter((arc) => !arc.up).map((arc) => [arc.link, arc]));
  for (const arc of failed.values()) labels.add("✕", "cross", [arc.point(0.5)], { "data-link": arc.link });
  const working = arcs.filter((arc) => arc.up).sort((a, b) => b.utilization - a.utilization);
  const urgent = (arc) => arc.lit || arc.utilization >= BUSY;
  const room = (arc) => prices && arc.length >= (urgent(arc) ? 0.6 : 1) * ROOMY_LINK;
  const hubsFirst = [...at.keys()].sort((a, b) => leaving.get(b).length - leaving.get(a).length);
  hubsFirst.filter((node) => litNodes.has(node)).forEach(name);
  working.filter((arc) => urgent(arc) && room(arc)).forEach(price);
  hubsFirst.filter((node) => !litNodes.has(node)).forEach(name);
  working.filter((arc) => !urgent(arc) && room(arc)).forEach(price);
  return labels.elements;
}

class Labels {
  #taken = new Set();
  #size;
  #crowded;
  elements = [];

  constructor(size, crowded) {
    this.#size = size;
    this.#crowded = crowded;
  }

  width(text, kind) {
    const bold = kind === "name" && !this.#crowded; // As in map.css.
    ruler.font = `${bold ? "600 12px" : "11px"} system-ui, sans-serif`;
    return ruler.measureText(text).width;
  }

  /** Keep labels off a box. */
  reserve(middle, width, height) {
    for (const cell of cells(middle, width, height)) this.#taken.add(cell);
  }

  /** Write `text` at the first of `spots` that is free, or a cross anyway. A click on it picks `subject`. */
  add(text, kind, spots, subject) {
    const width = this.width(text, kind);
    const shown = ({ x, y }) =>
      x > width / 2 && x < this.#size.width - width / 2 && y > 6 && y < this.#size.height - 6;
    const free = (spot) => !cells(spot, width, HEIGHT).some((cell) => this.#taken.has(cell));
    const spot = spots.filter(shown).find(free) ?? (kind === "cross" ? spots[0] : null);
    if (!spot) return;
    this.reserve(spot, width + CELL, HEIGHT);
    if (kind === "price") {
      const corner = { x: spot.x - width / 2 - 2, y: spot.y - HEIGHT / 2 };
      this.elements.push(svg("rect", { ...corner, width: width + 4, height: HEIGHT, rx: 4, ...subject }));
    }
    this.elements.push(svg("text", { class: kind, x: spot.x, y: spot.y, ...subject }, text));
  }
}

function cells({ x, y }, width, height) {
  const found = [];
  for (let i = Math.round((x - width / 2) / CELL); i < (x + width / 2) / CELL; i++) {
    for (let j = Math.round((y - height / 2) / CELL); j < (y + height / 2) / CELL; j++) {
      found.push(i * 65536 + j);
    }
  }
  return found;
}
