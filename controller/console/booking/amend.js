// Changing, committing and releasing a flow. Each asks first.

import { call } from "../core/api.js";
import { html } from "../core/elements.js";
import { figure, mbits, now, price } from "../core/format.js";
import { ask } from "../widgets/dialog.js";
import {
  FieldError,
  durationValue,
  field,
  fields,
  numberField,
  readDuration,
  readNumber,
  readNumberOrWord,
  readText,
  readTime,
  timeField,
  timeValue,
} from "../widgets/fields.js";
import { ends } from "../widgets/flows.js";
import { button, failure, quiet } from "../widgets/parts.js";
import { limitFor } from "./offer.js";
import { Picker, avoidable } from "./picker.js";

const READERS = {
  name: readText,
  rate: readNumber,
  reverse_rate: readNumberOrWord,
  start: readTime,
  duration: readDuration,
  deadline: readTime,
  value: readNumber,
  max_total: readNumber,
};

const summary = (flow) =>
  html(
    "p",
    {},
    `${flow.name ? `${flow.name}: ` : ""}${ends(flow)}, ${mbits(flow.rate)}, for ${flow.tenant}.`,
  );

export function releaseFlow(flow) {
  const consequence = `Its room is given up at once, and this cannot be undone. It has been charged ${figure(flow.charge)} so far.`;
  return ask({
    title: `Release flow ${flow.id}?`,
    content: [
      summary(flow),
      html("p", {}, consequence),
      quiet("Under the market mechanism, a tenant that cancels may also owe a fee."),
    ],
    action: "Release",
    danger: true,
    act: () => call("DELETE", `flows/${flow.id}`),
  });
}

export function commitFlow(flow) {
  const cost = flow.total === null ? price(flow.payment, flow.unit) : `${figure(flow.total)} in all`;
  return ask({
    title: `Commit flow ${flow.id}?`,
    content: [summary(flow), html("p", {}, `The hold becomes a firm booking, for ${cost}.`)],
    action: "Commit",
    act: () => call("POST", `flows/${flow.id}/commit`),
  });
}

export function changeFlow(flow, session) {
  const protect = html("input", { type: "checkbox" });
  const pickers = {
    avoid: new Picker("Avoid", flow.avoid),
    via: new Picker("Pass through, in order", flow.via),
  };
  pickers.avoid.offer(avoidable(session));
  pickers.via.offer(session.nodeNames);
  const limit = flow.value === null && flow.total !== null ? "max_total" : "value";
  const limitLabel =
    limit === "max_total" || flow.unit !== "second" ? "Pay at most, in all" : "Pay at most, a second";
  const content = fields(
    numberField("Rate, Mbit/s", "rate", { value: flow.rate, required: true }),
    field("Rate back, Mbit/s", "reverse_rate", { value: flow.reverse_rate }),
    flow.volume == null &&
      field("Duration", "duration", {
        value: flow.duration && durationValue(flow.duration),
        placeholder: "no end",
      }),
    flow.begins > now() && timeField("Start", "start", { value: timeValue(flow.start ?? flow.begins) }),
    flow.deadline != null && timeField("Deadline", "deadline", { value: timeValue(flow.deadline) }),
    numberField(limitLabel, limit, { value: flow[limit], placeholder: "any price" }),
    pickers.avoid.element,
    pickers.via.element,
    field("Name", "name", { value: flow.name, maxlength: 200 }),
    !flow.protect && html("label", { class: "check" }, protect, "Add a backup path"),
  );

  function act() {
    const edited = [...content.querySelectorAll("input[name]")].filter(
      (input) => input.value !== input.defaultValue,
    );
    const terms = edited.map((input) => [input.name, READERS[input.name](input) ?? null]);
    for (const [name, { values }] of Object.entries(pickers)) {
      if (JSON.stringify(values) !== JSON.stringify(flow[name])) terms.push([name, values ?? null]);
    }
    if (protect.checked) terms.push(["protect", true]);
    if (!terms.length) throw new FieldError("Nothing has been changed.");
    return call("PATCH", `flows/${flow.id}`, Object.fromEntries(terms));
  }

  function explain(error) {
    const asked = error.problem?.reason === "price" && error.problem[limit === "value" ? "asking" : "total"];
    const raise = ({ target }) => {
      target.form.elements[limit].value = limitFor(asked);
      target.form.requestSubmit();
    };
    return [
      failure(error),
      asked ? button(`Change, and pay at most ${figure(limitFor(asked))}`, raise) : null,
    ];
  }

  const rule = quiet(
    "What is kept keeps its price, and what is added is priced anew. If the change is refused, the old terms stand.",
  );
  return ask({ title: `Change flow ${flow.id}`, content: [content, rule], action: "Change", act, explain });
}
