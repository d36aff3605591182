// A list of nodes or links that the user builds up, since a name may hold any separator.

import { html, update } from "../core/elements.js";
import { labelled, select, setOptions } from "../widgets/fields.js";
import { button } from "../widgets/parts.js";

export const placeName = (place) => [place].flat().join(" – ");

/** What a flow can keep off: each node, and each pair of nodes that a link joins. */
export function avoidable(session) {
  const pairs = new Map(session.links.map(({ from, to }) => [placeName([from, to]), [from, to]]));
  return [...session.nodeNames, ...pairs.values()];
}

export class Picker {
  #select = select({ oninput: () => this.#add() }, [["", "Add…"]]);
  #chips = html("div", { class: "row" });
  #options = [];
  #chosen = [];

  /** `chosen` are nodes, and links as pairs of nodes. */
  constructor(label, chosen = []) {
    this.#chosen = chosen;
    this.#show();
    this.element = html("div", { class: "picker" }, labelled(label, this.#select), this.#chips);
  }

  /** In the order in which they were added; undefined if there are none. */
  get values() {
    return this.#chosen.length ? this.#chosen : undefined;
  }

  offer(options) {
    this.#options = options;
    setOptions(this.#select, [["", "Add…"], ...options.map((place, index) => [index, placeName(place)])]);
  }

  #add() {
    const option = this.#options[this.#select.value];
    if (option && !this.#chosen.map(placeName).includes(placeName(option)))
      this.#chosen = [...this.#chosen, option];
    this.#select.value = "";
    this.#show();
  }

  #show() {
    const remove = (option) => {
      this.#chosen = this.#chosen.filter((other) => other !== option);
      this.#select.focus();
      this.#select.dispatchEvent(new Event("input", { bubbles: true }));
    };
    update(
      this.#chips,
      this.#chosen.map((option) => button(`${placeName(option)} ✕`, () => remove(option), "chip")),
    );
  }
}
