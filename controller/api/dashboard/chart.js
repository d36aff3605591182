// A line chart over time, with a key that gives each line's latest value.

import { figure, html, svg } from "./elements.js";

const MARGIN = { left: 52, right: 6, top: 8, bottom: 20 };
const LEAST_SPAN_MS = 10_000;
const GAP_MS = 90_000; // A hidden tab polls once a minute; a longer silence breaks the line.

/** Each of `series` is `{name, values}`, with a value or null for each of `times`. */
export function drawChart(element, key, times, series) {
  const { width, height } = element.getBoundingClientRect();
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const end = times.at(-1);
  const start = Math.min(times[0], end - LEAST_SPAN_MS);
  const top = roundUp(Math.max(...series.flatMap((line) => line.values)));
  const x = (time) => MARGIN.left + ((time - start) / (end - start)) * (right - MARGIN.left);
  const y = (value) => bottom - (value / top) * (bottom - MARGIN.top);

  const grid = [0, top / 2, top].flatMap((value) => [
    svg("line", { x1: MARGIN.left, x2: right, y1: y(value), y2: y(value) }),
    svg("text", { x: MARGIN.left - 6, y: y(value), "text-anchor": "end" }, figure(value)),
  ]);
  const clock = (time, anchor) => {
    const text = new Date(time).toLocaleTimeString([], { hourCycle: "h23" });
    return svg("text", { x: x(time), y: height - 8, "text-anchor": anchor }, text);
  };
  const lines = series.map(({ values }, number) => {
    const steps = values.map((value, i) => {
      if (value === null) return "";
      const joined = i > 0 && values[i - 1] !== null && times[i] - times[i - 1] < GAP_MS;
      return joined ? `H${x(times[i])}V${y(value)}` : `M${x(times[i])} ${y(value)}`;
    });
    return svg("path", { class: `series-${number}`, d: steps.join("") });
  });
  element.replaceChildren(...grid, clock(start, "start"), clock(end, "end"), ...lines);
  key.replaceChildren(
    ...series.map(({ name, values }, number) => {
      const latest = values.at(-1) === null ? "–" : figure(values.at(-1));
      return html("span", { class: `series-${number}` }, `${name} `, html("b", {}, latest));
    }),
  );
}

function roundUp(value) {
  if (!(value > 0)) return 1;
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 3, 4, 6, 8].find((step) => step * power >= value) ?? 10);
}
