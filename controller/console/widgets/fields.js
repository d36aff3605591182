// Form fields, and reading what was typed into them.

import { html, update } from "../core/elements.js";
import { DAY, HOUR, MINUTE } from "../core/format.js";

const SECONDS = new Map(Object.entries({ "": 1, s: 1, m: MINUTE, min: MINUTE, h: HOUR, d: DAY, w: 7 * DAY }));
const BYTES = new Map([
  ["", 1],
  ["b", 1],
]);
[..."kmgtp"].forEach((prefix, index) => {
  BYTES.set(`${prefix}b`, 1000 ** (index + 1)).set(`${prefix}ib`, 1024 ** (index + 1));
});

/** What was typed cannot be read. */
export class FieldError extends Error {}

export const labelled = (label, control) =>
  html("label", { class: "field" }, html("span", {}, label), control);

export function field(label, name, attributes = {}) {
  return labelled(label, html("input", { name, autocomplete: "off", spellcheck: "false", ...attributes }));
}

export const numberField = (label, name, more) =>
  field(label, name, { type: "number", step: "any", min: 0, ...more });
export const timeField = (label, name, more) => field(label, name, { type: "datetime-local", ...more });
export const fields = (...children) => html("div", { class: "fields" }, children);

/** Give a `select` these pairs of a value and a label, and choose one. */
export function setOptions(select, options, chosen = select.value) {
  update(
    select,
    options.map(([value, label = value]) => html("option", { value }, label)),
  );
  select.value = chosen;
  if (select.selectedIndex < 0) select.selectedIndex = 0;
  return select;
}

export const select = (attributes, options, chosen) =>
  setOptions(html("select", attributes), options, chosen);

/** Each reader gives undefined for a field that is empty or switched off. */
export const readText = (input) => (input.matches(":disabled") ? undefined : input.value.trim() || undefined);

export function readNumber(input) {
  if (input.validity.badInput) throw complaint(input, "a number");
  return readText(input) && Number(input.value);
}

/** For a field that takes a number or a word, such as a port's name. */
export function readNumberOrWord(input) {
  const text = readText(input);
  return /^\d*\.?\d+$/.test(text) ? Number(text) : text;
}

export function readTime(input) {
  if (input.validity.badInput && !input.disabled) throw complaint(input, "a whole date and time");
  return readText(input) && new Date(input.value).getTime() / 1000;
}

export const readDuration = (input) => readQuantity(input, SECONDS, "a time such as 90s, 10m or 2h 30m");
export const readBytes = (input) => readQuantity(input, BYTES, "a size such as 1500, 4 kB or 500 GB");

function readQuantity(input, units, example) {
  const text = readText(input)?.toLowerCase();
  if (!text) return undefined;
  const term = /(\d+(?:\.\d+)?)\s*([a-z]*)\s*/g;
  const terms = [...text.matchAll(term)];
  const vague = terms.length > 1 && terms.some(([, , unit]) => !unit);
  const sum = terms.reduce((sum, [, count, unit]) => sum + count * units.get(unit), 0);
  if (text.replace(term, "") || vague || !Number.isFinite(sum)) throw complaint(input, example);
  return sum;
}

function complaint(input, wanted) {
  return new FieldError(`${input.labels[0].firstChild.textContent} must be ${wanted}.`);
}

/** A time as a time field holds it. */
export function timeValue(time) {
  const local = time - 60 * new Date(time * 1000).getTimezoneOffset();
  return new Date(local * 1000).toISOString().slice(0, 16);
}

/** A duration as `readDuration` reads it back, exactly. */
export function durationValue(seconds) {
  const unit = ["d", "h", "m"].find((unit) => seconds % SECONDS.get(unit) === 0) ?? "s";
  return `${seconds / SECONDS.get(unit)}${unit}`;
}
