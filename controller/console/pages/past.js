// Every flow that was ever booked, and the requests that were refused. The newest come first.

import { get, latest } from "../core/api.js";
import { html, update } from "../core/elements.js";
import { exactClock, figure, lasting, localized, moment } from "../core/format.js";
import { Filters, listTabs } from "../widgets/filters.js";
import { flowAddress, flowColumns } from "../widgets/flows.js";
import { badge, empty, quiet } from "../widgets/parts.js";
import { PAGE, pageButton, table } from "../widgets/table.js";

const { id, state, ends, match, tenant, rate, begins, charge } = flowColumns;

export function historyPage(session, settings) {
  const held = { title: "Time up", kind: "number minor", cell: (flow) => lasting(flow.held) };
  const columns = [id, state, ends, match, session.operator && tenant, rate, begins, held, charge];
  const show = ({ flows }) => [flows, table(columns, flows, { href: flowAddress })];
  return listPage(session, settings, {
    path: "flows/history",
    route: "history",
    none: "There is no such flow.",
    show,
  });
}

export function refusalsPage(session, settings) {
  const why = ({ reason, detail }) => [badge(reason, "warn"), " ", quiet(localized(detail))];
  const columns = [
    { title: "Time", kind: "minor", cell: (refusal) => moment(refusal.time, exactClock) },
    ends,
    session.operator && tenant,
    rate,
    { title: "Would fit", kind: "number minor", cell: (refusal) => figure(refusal.fits) },
    { title: "Why", kind: "text path", cell: why },
  ];
  const show = ({ refusals }) => [refusals, table(columns, refusals)];
  return listPage(session, settings, {
    path: "flows/refused",
    route: "refusals",
    none: "There is no such refusal.",
    show,
  });
}

/** `show` turns an answer into its rows and their table. */
function listPage(session, settings, { path, route, none, show }) {
  const filters = new Filters(session, settings);
  const list = html("div");
  const refresh = latest(
    () => get(route, { ...filters.query, sort: "-id", after: settings.after, limit: PAGE }),
    (answer) => {
      const [rows, shown] = show(answer);
      const newest = pageButton("Newest", settings.after, () => filters.change({}));
      const older = pageButton("Older", answer.next, () => filters.change({ after: rows.at(-1).id }));
      update(
        list,
        rows.length ? shown : empty(none),
        (settings.after || answer.next) && html("div", { class: "pager" }, newest, older),
      );
    },
  );
  return {
    title: "Flows",
    tools: listTabs(path),
    element: html("section", { class: "card" }, filters.element, list),
    refresh,
  };
}
