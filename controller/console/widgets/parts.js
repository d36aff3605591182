// Small pieces that several pages are made of.

import { html } from "../core/elements.js";
import { localized, percent, sentence } from "../core/format.js";

const RAMP_STOPS = 5; // --load-0 and so on, in theme.css.

export const empty = (text) => html("p", { class: "empty" }, text);
export const quiet = (...text) => html("span", { class: "quiet" }, text);
export const badge = (text, kind = "") => html("span", { class: `badge ${kind}` }, text);
export const notice = (kind, ...text) => html("p", { class: `notice ${kind}` }, text);
export const failure = (error) => notice("bad", sentence(localized(error.message)));
export const row = (...children) => html("div", { class: "row" }, children);
export const button = (text, onclick, kind) => html("button", { type: "button", class: kind, onclick }, text);
export const linkButton = (text, href) => html("a", { class: "button", href }, text);

export function card(title, ...children) {
  return html("section", { class: "card" }, title && html("h2", {}, title), children);
}

/** A figure with its name. With `href` it leads to what it counts. */
export function tile(name, value, { note, kind = "", href } = {}) {
  const size = value.length > 12 ? "longest" : value.length > 8 ? "long" : "";
  const parts = [
    html("span", {}, name),
    html("strong", { class: `${kind} ${size}` }, value),
    html("small", {}, note),
  ];
  return html(href ? "a" : "div", { class: "tile", href }, parts);
}

/** Pairs of a name and a value. Those with no value are left out. */
export function facts(...pairs) {
  const given = pairs.filter(([, value]) => value != null && value !== false && value !== "");
  return html(
    "dl",
    { class: "facts" },
    given.map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]),
  );
}

/** The part of a link that cannot be booked, as the calendar counts it too. */
export const bookedShare = (arc) => (arc.reserved + (arc.backup ?? 0)) / (arc.capacity ?? Infinity);

/** The colour of a share from 0 to 1. */
export function loadColour(share) {
  const along = Math.min(Math.max(share, 0), 1) * (RAMP_STOPS - 1);
  const stop = Math.min(Math.floor(along), RAMP_STOPS - 2);
  return `color-mix(in srgb, var(--load-${stop}), var(--load-${stop + 1}) ${Math.round((along - stop) * 100)}%)`;
}

export function meter(share) {
  const style = { width: percent(Math.min(share, 1)), background: loadColour(Math.max(share, 0.25)) };
  return html("span", { class: "meter", role: "img", "aria-label": percent(share) }, html("i", { style }));
}

export const ramp = (least, most) => html("span", {}, least, html("i", { class: "ramp" }), most);

/** Buttons of which one is pressed. `options` are pairs of a value and what its button shows. */
export function segments(name, options, chosen, choose) {
  const one = ([value, ...label]) =>
    html(
      "button",
      { type: "button", "aria-pressed": String(value === chosen), onclick: () => choose(value) },
      label,
    );
  return html("div", { class: "segments", role: "group", "aria-label": name }, options.map(one));
}
