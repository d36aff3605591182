// Maintenance windows: the list, and for an operator, trying one out and adding it.

import { ApiError, call } from "../core/api.js";
import { html, update } from "../core/elements.js";
import { counted, figure, interval, now, zone } from "../core/format.js";
import { NetworkMap } from "../map/map.js";
import { ask } from "../widgets/dialog.js";
import {
  FieldError,
  field,
  fields,
  labelled,
  readDuration,
  readText,
  readTime,
  select,
  setOptions,
  timeField,
} from "../widgets/fields.js";
import { flowLink } from "../widgets/flows.js";
import { badge, button, empty, failure, notice, quiet, row } from "../widgets/parts.js";
import { table } from "../widgets/table.js";

const FLOWS_NAMED = 30;

const subject = (window) => (window.link ? `link ${window.link.join(" – ")}` : `switch ${window.switch}`);

export function maintenancePage(session, settings) {
  const list = html("section", { id: "windows", class: "card" });
  const outcome = html("div", { id: "outcome", class: "stack", role: "status" });
  const what = select({ name: "what", required: true }, []);
  const map = new NetworkMap(({ node, link }) => {
    if (node === undefined && link === undefined) return;
    what.value = optionFor(link, node);
    edited();
  });
  const form = html(
    "form",
    { class: "card", oninput: edited, onsubmit: submit },
    html("h2", {}, "Drain a link or a switch"),
    labelled("Link or switch", what),
    html(
      "div",
      { class: "fields times" },
      timeField("Start, if not now", "start"),
      field("Duration", "duration", { required: true, placeholder: "such as 2h" }),
    ),
    fields(field("Note", "note", { maxlength: 1000, placeholder: "optional" })),
    quiet(`Flows leave it a second before the start, and return at the end. Times are in ${zone()}.`),
    row(
      html("button", { value: "try" }, "Dry run"),
      html("button", { value: "drain", class: "primary" }, "Drain…"),
    ),
    outcome,
  );

  function edited() {
    update(outcome);
    const { link = null, switch: node } = JSON.parse(what.value || "{}");
    map.show({ link, marked: node === undefined ? [] : [node] });
  }

  function work() {
    const start = readTime(form.elements.start);
    const end = Math.max(start ?? 0, now()) + readDuration(form.elements.duration);
    if (start < now() - 60) throw new FieldError("The start is in the past.");
    return { ...JSON.parse(what.value), start, end, note: readText(form.elements.note) };
  }

  /** Draining begins with a dry run too, so that the question can say what is at stake. */
  async function submit(event) {
    event.preventDefault();
    try {
      const trial = await call("POST", "maintenance", { ...work(), dry_run: true });
      if (event.submitter?.value !== "drain")
        return update(outcome, quiet("A dry run: nothing has changed."), fates(trial, "would"));
      const act = async () => {
        const added = await call("POST", "maintenance", work());
        update(outcome, notice("good", `Maintenance ${added.id} is booked.`), fates(added, "will"));
      };
      const content = [html("p", {}, `It is out ${interval(trial.start, trial.end)}.`), fates(trial, "will")];
      if (await ask({ title: `Drain ${subject(trial)}?`, content, action: "Drain", danger: true, act }))
        session.refresh();
    } catch (error) {
      if (!(error instanceof ApiError || error instanceof FieldError)) throw error;
      update(outcome, failure(error));
    }
  }

  async function refresh() {
    await session.readLinks();
    update(
      list,
      html("h2", {}, "Windows"),
      session.windows.length ? windowTable(session) : empty("No maintenance is planned."),
    );
    const first = !what.options.length;
    const links = session.links.map(({ link, name }) => [optionFor(link), `Link ${name}`]);
    const switches = session.nodeNames.map((name) => [optionFor(undefined, name), `Switch ${name}`]);
    const asked = optionFor(settings.link && Number(settings.link), settings.switch);
    setOptions(what, [["", "Choose, or click the map"], ...links, ...switches], first ? asked : what.value);
    if (first) edited();
    map.show({ nodes: session.network.nodes, arcs: session.arcs });
  }

  const right = html("div", { class: "stack" }, list, html("section", { class: "card mapped" }, map.element));
  return {
    title: "Maintenance",
    element: session.operator ? html("div", { class: "form-first" }, form, right) : list,
    refresh,
  };
}

const optionFor = (link, node) => JSON.stringify({ link, switch: node });

function fates({ moved, stranded }, mood) {
  const named = (ids) => [
    ids.slice(0, FLOWS_NAMED).map((id, index) => [index ? ", " : ": ", flowLink(id)]),
    ids.length > FLOWS_NAMED && ` and ${figure(ids.length - FLOWS_NAMED)} more`,
  ];
  if (!moved.length && !stranded.length) return notice("", "No flow is booked across it then.");
  return [
    stranded.length > 0 &&
      notice(
        "bad",
        `${counted(stranded.length, "flow")} ${mood} be down, with no other way`,
        named(stranded),
      ),
    moved.length > 0 && notice("", `${counted(moved.length, "flow")} ${mood} go round it`, named(moved)),
  ];
}

function windowTable(session) {
  const begun = (window) => window.start <= now();
  const remover = (window) => {
    const action = begun(window) ? "End now" : "Remove";
    const content = html("p", {}, `Flows may then be booked across ${subject(window)} again.`);
    const act = () => call("DELETE", `maintenance/${window.id}`);
    const title = `${begun(window) ? "End" : "Remove"} maintenance ${window.id}?`;
    return button(
      action,
      () => ask({ title, content, action, danger: true, act }).then(session.refresh),
      "small",
    );
  };
  const columns = [
    { title: "Id", kind: "number minor", cell: (window) => window.id },
    {
      title: "State",
      kind: "minor",
      cell: (window) => (begun(window) ? badge("under way", "warn") : badge("planned", "info")),
    },
    { title: "What", kind: "text", cell: (window) => [subject(window), html("small", {}, window.note)] },
    { title: "When", kind: "text", cell: (window) => interval(window.start, window.end) },
    session.operator && { title: "Action", kind: "number", cell: remover },
  ];
  return table(columns, session.windows);
}
