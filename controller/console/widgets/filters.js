// The controls that the lists of live flows, past flows and refusals have in common.

import { link, remember } from "../core/address.js";
import { html } from "../core/elements.js";
import { select } from "./fields.js";
import { button } from "./parts.js";

const TYPING_MS = 250;
const LISTS = [
  ["flows", "Live"],
  ["flows/history", "History"],
  ["flows/refused", "Refused"],
];

export function listTabs(present) {
  const tab = ([path, name]) =>
    html("a", { href: link(path), "aria-current": path === present && "page" }, name);
  return html("div", { class: "segments" }, LISTS.map(tab));
}

export class Filters {
  #session;
  #settings;
  #typing;

  constructor(session, settings) {
    this.#session = session;
    this.#settings = settings;
    const chooser = (key, label, all, names) => {
      const options = [
        ["", all],
        ...[...new Set([...names, settings[key]])].filter(Boolean).map((name) => [name]),
      ];
      return select(
        { "aria-label": label, onchange: (event) => this.change({ [key]: event.target.value }) },
        options,
        settings[key],
      );
    };
    const typed = ({ target }) => {
      clearTimeout(this.#typing);
      this.#typing = setTimeout(() => target.isConnected && this.change({ q: target.value }), TYPING_MS);
    };
    const anyLink = ({ target }) => {
      target.remove();
      this.change({ link: null });
    };
    const linkName = session.links.find((one) => String(one.link) === settings.link)?.name ?? settings.link;
    this.element = html(
      "div",
      { class: "row filters" },
      settings.link && button(`Link ${linkName} ✕`, anyLink, "chip"),
      html("input", {
        type: "search",
        "aria-label": "Search",
        placeholder: "Search",
        maxlength: 200,
        value: settings.q,
        oninput: typed,
      }),
      chooser("node", "Node", "All nodes", session.nodeNames),
      session.operator &&
        session.caller.tenants.length > 0 &&
        chooser("tenant", "Tenant", "All tenants", [session.caller.name, ...session.caller.tenants]),
    );
  }

  get query() {
    const { q, node, tenant } = this.#settings;
    return { q: q?.trim(), node, tenant };
  }

  /** Any change but the turning of a page leads back to the first page. */
  change(changes) {
    remember(this.#settings, { offset: null, after: null, ...changes });
    this.#session.refresh();
  }
}
