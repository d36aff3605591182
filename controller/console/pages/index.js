// The list of pages. Each is a function of the session and the address's settings, and returns
// its `title`, its `element`, an async `refresh`, and perhaps `tools` for its heading and `close`.

import { link } from "../core/address.js";
import { html, svg } from "../core/elements.js";
import { figure } from "../core/format.js";
import { empty } from "../widgets/parts.js";
import { accountPage } from "./account.js";
import { bookPage } from "./book.js";
import { calendarPage } from "./calendar.js";
import { flowPage } from "./flow.js";
import { flowsPage } from "./flows.js";
import { maintenancePage } from "./maintenance.js";
import { overviewPage } from "./overview.js";
import { historyPage, refusalsPage } from "./past.js";
import { switchesPage } from "./switches.js";

const PAGES = new Map([
  ["", overviewPage],
  ["calendar", calendarPage],
  ["book", bookPage],
  ["flows", flowsPage],
  ["flows/history", historyPage],
  ["flows/refused", refusalsPage],
  ["switches", switchesPage],
  ["maintenance", maintenancePage],
  ["account", accountPage],
]);

// The path, the name, and the strokes of an icon on a grid of 20.
const MENU = [
  ["", "Overview", "M8 2.5h4v4H8zM2 13.5h4v4H2zM14 13.5h4v4h-4zM9 6.5l-4 7M11 6.5l4 7M6 15.5h8"],
  ["calendar", "Calendar", "M3 4.5h14V17H3zM3 8.5h14M7 2.5v4M13 2.5v4"],
  ["book", "Book", "M10 2.5a7.5 7.5 0 1 0 .01 0zM10 6.5v7M6.5 10h7"],
  ["flows", "Flows", "M3 6h13M13 3l3 3-3 3M17 14H4M7 11l-3 3 3 3"],
  ["switches", "Switches", "M2.5 3.5h15v5h-15zM2.5 11.5h15v5h-15zM5.5 6h1M5.5 14h1"],
  ["maintenance", "Maintenance", "M8.5 3h3L16 17H4zM7 8h6M5.5 12.5h9M2 17h16"],
  ["account", "Account", "M4.5 2.5h11v15l-2.75-1.5-2.75 1.5-2.75-1.5-2.75 1.5zM7.5 7h5M7.5 11h5"],
];

const allowed = (path, session) => session.operator || path !== "switches";

export function findPage(path, session) {
  const [, flow] = path.match(/^flows\/(\d{1,15})$/) ?? [];
  if (flow) return () => flowPage(session, Number(flow));
  if (PAGES.has(path) && allowed(path, session)) return PAGES.get(path);
  return () => ({ title: "Not found", element: empty("There is no such page."), async refresh() {} });
}

export function navigation(present, session) {
  const { down } = session.counts;
  return MENU.filter(([path]) => allowed(path, session)).map(([path, name, strokes]) =>
    html(
      "a",
      { href: link(path), "aria-current": present.split("/")[0] === path && "page" },
      svg("svg", { viewBox: "0 0 20 20", "aria-hidden": "true" }, svg("path", { d: strokes })),
      html("span", {}, name),
      path === "flows" && down > 0 && html("b", { title: "Flows that are down" }, figure(down)),
    ),
  );
}
