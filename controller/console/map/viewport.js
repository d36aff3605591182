// From the layout's coordinates to pixels, under the user's panning and zooming.

const MARGIN = { x: 60, y: 42 };
const MAX_ZOOM = 40;
const MAX_STRETCH = 1.6; // A map may be this much wider than true, to use a wide screen.
const DRAG_PIXELS = 4;

export class Viewport {
  #element;
  #changed;
  #zoom = 1;
  #pan = { x: 0, y: 0 };

  /** Whether the last press moved the map, and so was not a click. */
  dragged = false;

  constructor(element, changed) {
    this.#element = element;
    this.#changed = changed;
    new ResizeObserver(changed).observe(element);
    element.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    element.addEventListener("pointerdown", (event) => this.#drag(event));
  }

  get size() {
    return this.#element.getBoundingClientRect();
  }

  /** Each node's place in pixels, by name. */
  project(nodes) {
    const { width, height } = this.size;
    const [across, up] = ["x", "y"].map((axis) => extent(nodes.map((node) => node[axis])));
    const fitX = Math.max(width - 2 * Math.min(MARGIN.x, width / 11), 1) / across.span;
    const fitY = Math.max(height - 2 * MARGIN.y, 1) / up.span;
    const scaleX = Math.min(fitX, fitY * MAX_STRETCH) * this.#zoom;
    const scaleY = Math.min(fitY, fitX * MAX_STRETCH) * this.#zoom;
    const place = (node) => ({
      x: width / 2 + this.#pan.x + (node.x - across.middle) * scaleX,
      y: height / 2 + this.#pan.y - (node.y - up.middle) * scaleY,
    });
    return new Map(nodes.map((node) => [node.name, place(node)]));
  }

  /** Zoom about a point, given from the middle of the map. */
  zoomBy(factor, about = { x: 0, y: 0 }) {
    const zoom = Math.min(Math.max(this.#zoom * factor, 0.5), MAX_ZOOM);
    for (const axis of ["x", "y"]) {
      this.#pan[axis] = about[axis] + ((this.#pan[axis] - about[axis]) * zoom) / this.#zoom;
    }
    this.#zoom = zoom;
    this.#changed();
  }

  /** Pan, if need be, to bring a point into sight. */
  reveal({ x, y }) {
    const { width, height } = this.size;
    if (x > 0 && x < width && y > 0 && y < height) return;
    this.#pan = { x: this.#pan.x + width / 2 - x, y: this.#pan.y + height / 2 - y };
    this.#changed();
  }

  /** Until the map is zoomed in, the wheel and a finger scroll the page. */
  get zoomed() {
    return this.#zoom > 1;
  }

  fit() {
    this.#zoom = 1;
    this.#pan = { x: 0, y: 0 };
    this.#changed();
  }

  #wheel(event) {
    if (!(event.ctrlKey || event.metaKey || this.zoomed)) return;
    event.preventDefault();
    const { left, top, width, height } = this.size;
    const about = { x: event.clientX - left - width / 2, y: event.clientY - top - height / 2 };
    this.zoomBy(Math.exp(-event.deltaY / 400), about);
  }

  #drag(press) {
    const start = { ...this.#pan };
    const pressed = new AbortController();
    const until = { signal: pressed.signal };
    this.dragged = false;
    const move = (event) => {
      const [x, y] = [event.clientX - press.clientX, event.clientY - press.clientY];
      this.dragged ||= Math.hypot(x, y) > DRAG_PIXELS;
      if (!this.dragged) return;
      this.#pan = { x: start.x + x, y: start.y + y };
      this.#changed();
    };
    addEventListener("pointermove", move, until);
    addEventListener("pointerup", () => pressed.abort(), until);
    addEventListener("pointercancel", () => pressed.abort(), until);
  }
}

function extent(values) {
  const low = values.reduce((a, b) => Math.min(a, b), Infinity);
  const high = values.reduce((a, b) => Math.max(a, b), -Infinity);
  return { middle: (low + high) / 2, span: high - low || 1e-9 };
}
