// The shapes of links. An arc is one direction of a link, drawn as the half nearer its source.

const PARALLEL_GAP = 34;

const between = (a, b, t) => ({ x: a.x + (b.x - a.x) * t, y: a.y + (b.y - a.y) * t });

/** Give each arc its curve. Parallel links bow apart, and both directions share one curve. */
export function withCurves(arcs, at) {
  const pair = (arc) => JSON.stringify([arc.from, arc.to].sort());
  const bundles = new Map();
  for (const arc of arcs) {
    if (!bundles.has(pair(arc))) bundles.set(pair(arc), []);
    bundles.get(pair(arc)).push(arc.link);
  }
  return arcs.map((arc) => {
    const bundle = bundles.get(pair(arc));
    const links = [...new Set(bundle)];
    const [a, b] = [at.get(arc.from), at.get(arc.to)];
    const length = Math.hypot(b.x - a.x, b.y - a.y) || 1;
    const side = (links.indexOf(arc.link) - (links.length - 1) / 2) * (arc.from < arc.to ? 1 : -1);
    const bow = side * Math.min(PARALLEL_GAP / length, 0.35);
    const pull = { x: (a.x + b.x) / 2 - (b.y - a.y) * bow, y: (a.y + b.y) / 2 + (b.x - a.x) * bow };
    const blend = (s, t) => between(between(a, pull, s), between(pull, b, s), t);
    const write = ({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`;
    return {
      ...arc,
      length,
      alone: bundle.indexOf(arc.link) === bundle.lastIndexOf(arc.link),
      point: (t) => blend(t, t),
      stretch: (s, t) => `M${write(blend(s, s))}Q${write(blend(s, t))} ${write(blend(t, t))}`,
    };
  });
}

export function arrowhead(arc) {
  const [tip, tail] = [arc.point(0.7), arc.point(0.7 - 7 / arc.length)];
  const [x, y] = [(tip.y - tail.y) * 0.6, (tail.x - tip.x) * 0.6];
  return `M${tail.x + x} ${tail.y + y}L${tip.x} ${tip.y}L${tail.x - x} ${tail.y - y}`;
}

/** The nearest of `places` in a direction from `from`, by name, favouring those straight ahead. */
export function nextToward(places, from, [dx, dy]) {
  let [best, least] = [null, Infinity];
  for (const [name, { x, y }] of places) {
    const ahead = (x - from.x) * dx + (y - from.y) * dy;
    const cost = ahead + 2 * Math.abs((x - from.x) * dy - (y - from.y) * dx);
    if (ahead > 0 && cost < least) [best, least] = [name, cost];
  }
  return best;
}
