// Choosing the labels that fit. What is left out appears as the user zooms in.

import { svg } from "./elements.js";

const CELL = 4;
const HEIGHT = 12;
const ruler = document.createElement("canvas").getContext("2d");

export class Labels {
  #taken = new Set();
  #size;
  #crowded;
  elements = [];

  constructor(size, crowded) {
    this.#size = size;
    this.#crowded = crowded;
  }

  width(text, kind) {
    const bold = kind === "name" && !this.#crowded; // As in style.css.
    ruler.font = `${bold ? "600 12px" : "11px"} system-ui, sans-serif`;
    return ruler.measureText(text).width;
  }

  /** Keep labels off a box. */
  reserve(middle, width, height) {
    for (const cell of cells(middle, width, height)) this.#taken.add(cell);
  }

  /** Write `text` at the first of `spots` that is free, or with `always` at the first anyway. */
  add(text, kind, spots, always = false) {
    const width = this.width(text, kind);
    const shown = ({ x, y }) =>
      x > width / 2 && x < this.#size.width - width / 2 && y > 6 && y < this.#size.height - 6;
    const free = (spot) => !cells(spot, width, HEIGHT).some((cell) => this.#taken.has(cell));
    const spot = spots.filter(shown).find(free) ?? (always ? spots[0] : null);
    if (!spot) return;
    this.reserve(spot, width + CELL, HEIGHT);
    if (kind === "price") {
      const corner = { x: spot.x - width / 2 - 2, y: spot.y - HEIGHT / 2 };
      this.elements.push(svg("rect", { ...corner, width: width + 4, height: HEIGHT, rx: 4 }));
    }
    this.elements.push(svg("text", { class: kind, x: spot.x, y: spot.y }, text));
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
