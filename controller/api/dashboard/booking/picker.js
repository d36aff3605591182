// A list of nodes or links that the user builds up, since a name may hold any separator.

import { html, update } from "../core/elements.js";
import { labelled, select, setOptions } from "../widgets/fields.js";
import { button } from "../widgets/parts.js";

export class Picker {
  #select = select({ oninput: () => this.#add() }, [["", "Add…"]]);
  #chips = html("div", { class: "row" });
  #options = [];
  #chosen = [];

  constructor(label) {
    this.element = html("div", { class: "picker" }, labelled(label, this.#select), this.#chips);
  }

  /** In the order in which they were added; undefined if there are none. */
  get values() {
    return this.#chosen.length ? this.#chosen.map(([value]) => value) : undefined;
  }

  /** `options` are pairs of what the API is sent and what the user sees. */
  offer(options) {
    this.#options = options;
    setOptions(this.#select, [["", "Add…"], ...options.map(([, name], index) => [index, name])]);
  }

  #add() {
    const option = this.#options[this.#select.value];
    if (option && !this.#chosen.some(([, name]) => name === option[1])) this.#chosen.push(option);
    this.#select.value = "";
    this.#show();
  }

  #show() {
    const remove = (option) => {
      this.#chosen = this.#chosen.filter((other) => other !== option);
      this.#select.focus();
      this.#select.dispatchEvent(new Event("input", { bubbles: true }));
    };
    update(this.#chips, this.#chosen.map((option) => button(`${option[1]} ✕`, () => remove(option), "chip")));
  }
}
