// A tenant's budget and its invoice for a month. An operator may see any tenant's, or everyone's.

import { link, remember } from "../core/address.js";
import { get, latest } from "../core/api.js";
import { html, update } from "../core/elements.js";
import { counted, figure, interval, lasting, mbits, moment, money } from "../core/format.js";
import { select } from "../widgets/fields.js";
import { ends, flowLink } from "../widgets/flows.js";
import { button, empty, meter, quiet, row, tile } from "../widgets/parts.js";
import { PAGE, pager, table } from "../widgets/table.js";

const MONTH = new Intl.DateTimeFormat("en-GB", { month: "long", year: "numeric", timeZone: "UTC" });
const MONTHS_OFFERED = 13;
const KINDS = { usage: "time up", once: "one payment", fee: "fee" };

/** Months are in UTC, as budgets' periods are. */
function months() {
  const today = new Date();
  const first = (back) => Date.UTC(today.getUTCFullYear(), today.getUTCMonth() - back);
  return Array.from({ length: MONTHS_OFFERED }, (_, back) => ({
    key: new Date(first(back)).toISOString().slice(0, 7),
    name: MONTH.format(first(back)),
    since: first(back) / 1000,
    until: back ? first(back - 1) / 1000 : undefined,
  }));
}

export function accountPage(session, settings) {
  const { caller } = session;
  const tenant = session.operator ? settings.tenant : caller.name;
  const month = () => months().find(({ key }) => key === settings.month) ?? months()[0];
  const [tiles, invoice] = [
    html("div", { class: "tiles", hidden: !tenant }),
    html("section", { id: "invoice", class: "card" }),
  ];
  let fetched = false;

  // An invoice can be long, so it is fetched only when it is asked for.
  const readInvoice = latest(
    () => get("invoices", { tenant, since: month().since, until: month().until }),
    (answer) => showInvoice(answer, 0),
  );
  function reread() {
    fetched = false;
    session.refresh();
  }

  function showInvoice(answer, offset) {
    const { invoices, until } = answer;
    const save = () => download(`invoice-${month().key}.csv`, spreadsheet(invoices));
    const heading = html(
      "h2",
      {},
      `${tenant ? `Invoice for ${tenant}` : "Invoices"}, ${month().name} `,
      !month().until && quiet(`until ${moment(until)}`),
    );
    const body = tenant
      ? lineTable(invoices[0], offset, (to) => showInvoice(answer, to))
      : tenantTable(invoices, settings.month);
    update(
      invoice,
      html("div", { class: "heading" }, heading, row(button("Update", reread), button("Download CSV", save))),
      body,
    );
    fetched = true;
  }

  async function refresh() {
    const [account] = await Promise.all([tenant && get("account", { tenant }), fetched || readInvoice()]);
    if (account) update(tiles, accountTiles(account));
  }

  const names = [...new Set([caller.name, ...caller.tenants, tenant])].filter(Boolean);
  const chooseTenant = ({ target }) =>
    (location.hash = link("account", { tenant: target.value, month: settings.month }));
  const chooseMonth = ({ target }) => {
    remember(settings, { month: target.value });
    reread();
  };
  const tools = row(
    session.operator &&
      select(
        { "aria-label": "Tenant", onchange: chooseTenant },
        [["", "All tenants"], ...names.map((name) => [name])],
        tenant,
      ),
    select(
      { "aria-label": "Month", onchange: chooseMonth },
      months().map(({ key, name }) => [key, name]),
      month().key,
    ),
  );
  return { title: "Account", tools, element: html("div", { class: "stack" }, tiles, invoice), refresh };
}

function accountTiles({
  budget,
  period_end: end,
  charged,
  committed,
  left,
  max_rate: most,
  peak_rate: peak,
  flows,
  holds,
}) {
  const sum = (text) => figure(Number(text));
  return [
    tile("Budget", budget === null ? "none" : sum(budget), {
      note: budget !== null && (end ? `until ${moment(end)}` : "for all time"),
    }),
    tile("Charged", sum(charged), { note: end ? "in this period" : "in all" }),
    tile("Committed", sum(committed), { note: `${counted(flows, "flow")}, ${counted(holds, "hold")}` }),
    budget !== null && tile("Left", sum(left), { note: [meter(1 - left / budget || 0), "used"] }),
    tile("Peak, Mbit/s", figure(peak), { note: most === null ? "no limit" : `of ${mbits(most)}` }),
  ];
}

function tenantTable(invoices, month) {
  const href = ({ tenant }) => link("account", { tenant, month });
  const columns = [
    { title: "Tenant", kind: "text", cell: (invoice) => html("a", { href: href(invoice) }, invoice.tenant) },
    { title: "Lines", kind: "number", cell: (invoice) => figure(invoice.lines.length) },
    { title: "Total", kind: "number", cell: (invoice) => money(invoice.total) },
  ];
  return invoices.length ? table(columns, invoices, { href }) : empty("Nothing was charged.");
}

function lineTable({ lines, total }, offset, turn) {
  const columns = [
    { title: "Flow", kind: "number", cell: (line) => flowLink(line.flow) },
    { title: "For", kind: "minor", cell: (line) => KINDS[line.kind] },
    { title: "From → to", kind: "text", cell: ends },
    { title: "Mbit/s", kind: "number", cell: (line) => figure(line.rate) },
    {
      title: "When",
      kind: "minor",
      cell: (line) => (line.kind === "usage" ? interval(line.start, line.end) : moment(line.start)),
    },
    { title: "Time up", kind: "number minor", cell: (line) => (line.seconds ? lasting(line.seconds) : "–") },
    { title: "Amount", kind: "number", cell: (line) => money(line.amount) },
  ];
  return [
    html("p", { class: "total" }, html("strong", {}, money(total)), ` in ${counted(lines.length, "line")}`),
    lines.length > 0 && table(columns, lines.slice(offset, offset + PAGE)),
    pager(offset, lines.length, turn),
  ];
}

/** A spreadsheet would run a name such as =1+1, so such a name gets an apostrophe before it. */
function spreadsheet(invoices) {
  const text = (name) => `"${name.replace(/^(?=\s*[=+\-@]|[\t\r])/, "'").replaceAll('"', '""')}"`;
  const time = (seconds) => new Date(seconds * 1000).toISOString();
  const cells = (tenant, line) => [
    text(tenant),
    line.flow,
    line.kind,
    text(line.src),
    text(line.dst),
    line.rate,
    time(line.start),
    time(line.end),
    line.seconds,
    line.amount,
  ];
  const rows = invoices.flatMap(({ tenant, lines }) => lines.map((line) => cells(tenant, line).join()));
  return ["tenant,flow,kind,src,dst,rate,start,end,seconds,amount", ...rows, ""].join("\r\n");
}

function download(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
