// The table of live flows, newest first.

import { byId, describePaths, figure, html, setText } from "./elements.js";

const MAX_ROWS = 200;
const COLUMNS = ["number", "", "path", "", "", "number", "number"];

export class FlowTable {
  #body = document.querySelector("#flows tbody");
  #rows = new Map();
  #flows = [];
  #selected = null;
  #hovered = null;
  #on;

  /** `on.light` gets the paths to light up, and `on.release` the id of a flow to end. */
  constructor(on) {
    this.#on = on;
    byId("flow-filter").addEventListener("input", () => this.show(this.#flows));
  }

  select(id) {
    this.#selected = id;
    this.#light();
  }

  show(flows) {
    this.#flows = flows;
    const wanted = byId("flow-filter").value.trim().toLowerCase();
    const found = flows.filter((flow) => !wanted || cells(flow).join(" ").toLowerCase().includes(wanted));
    const shown = new Map(found.slice(-MAX_ROWS).map((flow) => [flow.id, flow]));
    for (const [id, row] of this.#rows) {
      if (shown.has(id)) continue;
      row.remove();
      this.#rows.delete(id);
      if (id === this.#hovered) this.#hovered = null;
    }
    // Rows stay in place across refreshes, and so does the keyboard's focus.
    let older = null;
    for (const flow of shown.values()) {
      if (!this.#rows.has(flow.id)) {
        this.#rows.set(flow.id, this.#body.insertBefore(this.#newRow(flow.id), older));
      }
      older = this.#rows.get(flow.id);
      cells(flow).forEach((text, column) => setText(older.cells[column], text));
      older.cells[1].className = flow.state === "down" || flow.at_risk ? "bad" : flow.state === "up" ? "good" : "";
    }
    const part = shown.size < flows.length ? `${figure(shown.size)} of ${figure(flows.length)}; ` : "";
    setText(byId("flow-count"), flows.length ? `${part}point at one to see its paths` : "none yet");
    this.#light();
  }

  #newRow(id) {
    const release = html("button", { "aria-label": `Release flow ${id}` }, "Release");
    const columns = COLUMNS.map((kind) => html("td", { class: kind }));
    const row = html("tr", { tabindex: 0, "data-flow": id }, ...columns, html("td", {}, release));
    const toggle = () => this.select(this.#selected === id ? null : id);
    const hover = (over) => {
      this.#hovered = over;
      this.#light();
    };
    release.addEventListener("click", async (event) => {
      event.stopPropagation();
      release.disabled = true;
      await this.#on.release(id);
      release.disabled = false;
    });
    row.addEventListener("click", toggle);
    row.addEventListener("keydown", (event) => {
      if (event.key === "Enter" && event.target === row) toggle();
    });
    row.addEventListener("pointerenter", () => hover(id));
    row.addEventListener("pointerleave", () => hover(null));
    return row;
  }

  #light() {
    for (const [id, row] of this.#rows) row.setAttribute("aria-current", id === this.#selected);
    const lit = this.#hovered ?? this.#selected;
    this.#on.light(this.#flows.find((flow) => flow.id === lit)?.paths);
  }
}

function cells(flow) {
  const { protocol, src_port: from, dst_port: to } = flow.match;
  return [
    String(flow.id),
    flow.state + (flow.at_risk ? ", at risk" : ""),
    describePaths(flow.paths) || `${flow.src} to ${flow.dst}: waiting for a path`,
    protocol + (from ? ` ${from} → ${to ?? "any"}` : to ? ` ${to}` : ""),
    flow.tenant,
    figure(flow.rate),
    figure(flow.payment) + (flow.unit === "second" ? "/s" : ""),
  ];
}
