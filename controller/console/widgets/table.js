// Tables, and the buttons that page through them.

import { html } from "../core/elements.js";
import { figure } from "../core/format.js";
import { button, quiet } from "./parts.js";

export const PAGE = 50;

/**
 * A column has a `title` and a function `cell` of a row. It may have a `kind` (classes of
 * widgets.css, such as `number`), and a `sort` key, which starts with a minus if the first click
 * puts the greatest first. `href` gives the page that a row leads to.
 */
export function table(columns, rows, { sort, onsort, href } = {}) {
  const shown = columns.filter(Boolean);
  const line = (row) => {
    const open = (event) => {
      if (!event.target.closest("a, button") && getSelection().isCollapsed) location.hash = href(row);
    };
    const cells = shown.map(({ kind, cell }) => html("td", { class: kind }, cell(row)));
    return html("tr", href ? { class: "leads", onclick: open } : {}, cells);
  };
  const head = html(
    "tr",
    {},
    shown.map((column) => heading(column, sort, onsort)),
  );
  return html(
    "div",
    { class: "scroll" },
    html("table", {}, html("thead", {}, head), html("tbody", {}, rows.map(line))),
  );
}

function heading({ title, kind, sort: first }, sort, onsort) {
  if (!first || !onsort) return html("th", { class: kind, scope: "col" }, title);
  const second = first.startsWith("-") ? first.slice(1) : `-${first}`;
  const order = [first, second].includes(sort) && (sort.startsWith("-") ? "descending" : "ascending");
  const sorter = button(title, () => onsort(sort === first ? second : first));
  return html("th", { class: kind, scope: "col", "aria-sort": order }, sorter);
}

export function pageButton(text, possible, onclick) {
  return html("button", { type: "button", disabled: !possible, onclick }, text);
}

/** `go` is called with the offset of another page. */
export function pager(offset, total, go) {
  if (total <= PAGE && !offset) return null;
  return html(
    "div",
    { class: "pager" },
    quiet(`${figure(offset + 1)}–${figure(Math.min(offset + PAGE, total))} of ${figure(total)}`),
    pageButton("Previous", offset > 0, () => go(Math.max(offset - PAGE, 0))),
    pageButton("Next", offset + PAGE < total, () => go(offset + PAGE)),
  );
}
