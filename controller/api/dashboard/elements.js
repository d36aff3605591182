// Making elements and wording figures. Text only ever enters the page as text nodes.

export const byId = (id) => document.getElementById(id);

export function setAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

function filled(element, attributes, children) {
  element.append(...children);
  return setAttributes(element, attributes);
}

export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Leaves unchanged text alone, so that a refresh does not end a selection in it. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

const SMALL = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const LARGE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

export function figure(value) {
  if (value === null) return "∞";
  const size = Math.abs(value);
  if (size >= 1e9 || (size > 0 && size < 1e-4)) return value.toExponential(1);
  return (size >= 100 ? LARGE : SMALL).format(value);
}

export function shorten(name) {
  const letters = [...name];
  return letters.length > 22 ? `${letters.slice(0, 20).join("")}…` : name;
}

export function describePaths(paths) {
  const share = (path) => (paths.length > 1 ? ` (${figure(path.rate)})` : "");
  return paths.map((path) => path.nodes.join(" › ") + share(path)).join("\n");
}
