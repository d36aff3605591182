// Polls the controller, and joins the parts of the page.

import { ApiError, call, forgetToken, hasToken, setToken } from "./api.js";
import { BookingForm } from "./booking.js";
import { byId, figure, html, setText } from "./elements.js";
import { FlowTable } from "./flows.js";
import { GRADIENT, NetworkMap } from "./map.js";
import { Trends } from "./trends.js";

const POLL_MS = 1000;
const page = document.querySelector("main");
const trends = new Trends();
const view = { flowPaths: undefined, quotePaths: [], chosen: null };
let timer;
let latestRound = 0;

const map = new NetworkMap(byId("map"), ({ node, link }) => {
  if (node !== undefined) return form.pick(node);
  if (link === undefined) table.select(null);
  change({ chosen: link ?? null });
  trends.draw(view.chosen);
});

const table = new FlowTable({
  light: (flowPaths) => change({ flowPaths }),
  async release(id) {
    try {
      const flow = await call("DELETE", `flows/${id}`);
      form.say(`Flow ${id} is released; its charge is ${figure(flow.charge)}`);
    } catch (error) {
      form.say(`Not released: ${error.message}`, "bad");
    }
    await refresh();
  },
});

const form = new BookingForm({
  quoted(quotePaths) {
    if (quotePaths.length) table.select(null);
    change({ quotePaths });
  },
  booked(flow) {
    table.select(flow.id);
    refresh();
  },
});

function change(changes) {
  Object.assign(view, changes);
  map.show({ paths: view.flowPaths ?? view.quotePaths, chosen: view.chosen });
}

async function refresh() {
  clearTimeout(timer);
  const [round, began] = [++latestRound, performance.now()];
  try {
    const routes = ["network", "links", "flows", "revenue"];
    const answers = await Promise.all(routes.map((route) => call("GET", route)));
    if (round !== latestRound) return;
    show(Object.assign({}, ...answers));
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    if (round !== latestRound) return;
    if (error.status === 401) return askForToken(hasToken() ? "That token is not known." : "");
    page.classList.add("stale");
    setStatus(`Not live: ${error.message}`, "bad");
  }
  // A controller that is slow to answer has better things to do, and is asked less often.
  timer = setTimeout(refresh, Math.min(Math.max(POLL_MS, 3 * (performance.now() - began)), 10_000));
}

function show({ name, mechanism, term, nodes, links, flows, revenue }) {
  page.hidden = false;
  page.classList.remove("stale");
  byId("sign-in").hidden = true;
  byId("sign-out").hidden = !hasToken();
  byId("no-switches").hidden = nodes.length > 0;
  setStatus("Live", "good");
  setText(byId("subject"), `${name} · ${mechanism}`);
  const count = (arcs) => new Set(arcs.map((arc) => arc.link)).size;
  const total = (label, text, bad) => [html("dt", {}, label), html("dd", { class: bad ? "bad" : "" }, text)];
  const failed = count(links.filter((arc) => !arc.up));
  const up = flows.filter((flow) => flow.state === "up");
  byId("totals").replaceChildren(
    ...total("links up", `${count(links) - failed}/${count(links)}`, failed),
    ...total("flows up", `${up.length}/${flows.length}`, flows.some((flow) => flow.state === "down")),
    ...total("reserved", `${figure(up.flatMap((flow) => flow.paths).reduce((sum, path) => sum + path.rate, 0))} Mbit/s`),
  );
  map.show({ nodes, arcs: links });
  table.show(flows);
  form.offer(nodes.map((node) => node.name), term !== null);
  trends.record(links, revenue);
  trends.draw(view.chosen);
}

function setStatus(text, kind) {
  setText(byId("status"), text);
  byId("status").className = kind;
}

function askForToken(complaint) {
  forgetToken();
  // What an earlier token was shown must not be left for the next.
  if (!page.hidden) return location.reload();
  byId("sign-in").hidden = false;
  byId("sign-in").reset();
  byId("sign-in").elements.token.focus();
  setText(byId("sign-in-error"), complaint);
  setStatus("Signed out", "quiet");
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  const token = event.target.elements.token.value.trim();
  if (!/^[ -~]+$/.test(token)) return askForToken("A token is printable ASCII.");
  setToken(token);
  refresh();
});
byId("sign-out").addEventListener("click", () => askForToken(""));
byId("zoom-in").addEventListener("click", () => map.viewport.zoomBy(1.5));
byId("zoom-out").addEventListener("click", () => map.viewport.zoomBy(1 / 1.5));
byId("zoom-fit").addEventListener("click", () => map.viewport.fit());
byId("colour-by").addEventListener("change", (event) => map.show({ measure: event.target.value }));
byId("ramp").style.background = GRADIENT;
refresh();
