// The fields of a request. Those that its kind does not use are hidden and switched off.

import { html, update } from "../core/elements.js";
import { HOUR, now, wholeHour, zone } from "../core/format.js";
import {
  FieldError,
  field,
  fields,
  labelled,
  numberField,
  readBytes,
  readDuration,
  readNumber,
  readNumberOrWord,
  readText,
  readTime,
  select,
  timeField,
  timeValue,
} from "../widgets/fields.js";
import { quiet, segments } from "../widgets/parts.js";
import { Picker, avoidable } from "./picker.js";

const KINDS = {
  now: {
    name: "Now",
    uses: ["duration"],
    needs: [],
    about: "Starts at once. With no duration, it stays until it is released.",
  },
  ahead: {
    name: "Ahead",
    uses: ["start", "duration"],
    needs: ["start"],
    about: "Starts at the time that you give.",
  },
  window: {
    name: "Window",
    uses: ["start", "duration", "deadline"],
    needs: ["duration", "deadline"],
    about: "The cheapest unbroken stay that ends by the deadline.",
  },
  transfer: {
    name: "Transfer",
    uses: ["start", "volume", "deadline"],
    needs: ["volume", "deadline"],
    about: "A volume by the deadline, at up to the rate. It may pause and change paths.",
  },
};
const TIMING = ["start", "duration", "volume", "deadline"];
const BETWEEN = [
  ["hosts", "Hosts"],
  ["ports", "Ports (a circuit)"],
];
const CIRCUIT = ["src_at", "src_vlan", "dst_at", "dst_vlan"];
const MATCH = ["protocol", "src_port", "dst_port", "src_net", "dst_net"];

const more = (title, ...children) => html("details", {}, html("summary", {}, title), children);
const port = (label, name) => numberField(label, name, { min: 1, max: 65535, step: 1, placeholder: "any" });

export class RequestForm {
  kind = "now";
  #between = "hosts";
  #choices = html("div", { class: "stack" });
  #names = html("datalist", { id: "nodes" });
  #avoid = new Picker("Avoid");
  #via = new Picker("Pass through, in order");
  #edited;
  #bySecond;

  /** `edited` is called with whether the user may still be typing a name or an address. */
  constructor(session, edited) {
    this.#edited = edited;
    this.#bySecond = session.network.term !== null;
    this.element = html(
      "form",
      { id: "request", class: "card", novalidate: true },
      this.#choices,
      this.#fields(session),
      this.#names,
    );
    this.element.addEventListener("input", ({ target }) => {
      this.#arrange();
      edited(target.list && !session.nodeNames.includes(target.value));
    });
    this.element.addEventListener(
      "change",
      ({ target }) => target.list && !session.nodeNames.includes(target.value) && edited(false),
    );
    this.#arrange();
  }

  #fields(session) {
    const end = (label, name, placeholder) =>
      field(label, name, { list: "nodes", required: true, placeholder });
    const circuitEnd = (label, side) => [
      field(`${label} port`, `${side}_at`, { required: true, placeholder: "number or name" }),
      field(`${label} VLAN`, `${side}_vlan`, { placeholder: "any, untagged or id" }),
    ];
    const [[srcPort, srcVlan], [dstPort, dstVlan]] = [
      circuitEnd("Source", "src"),
      circuitEnd("Destination", "dst"),
    ];
    const units = [
      ["max_total", "in all"],
      ["value", "a second"],
    ];
    return [
      fields(
        end("From", "src", "node or address"),
        end("To", "dst", "or click the map"),
        srcPort,
        dstPort,
        srcVlan,
        dstVlan,
      ),
      fields(
        numberField("Rate, Mbit/s", "rate", { required: true }),
        field("Duration", "duration", { placeholder: "such as 2h" }),
        field("Volume", "volume", { placeholder: "such as 500 GB" }),
      ),
      html("div", { class: "fields times" }, timeField("Start", "start"), timeField("Deadline", "deadline")),
      fields(
        numberField("Pay at most", "limit", { placeholder: "the quote" }),
        labelled("Counted", select({ name: "unit" }, units)),
      ),
      fields(
        field("Name", "label", { placeholder: "optional" }),
        session.operator &&
          session.caller.tenants.length > 0 &&
          labelled(
            "Tenant",
            select({ name: "tenant" }, [
              ["", session.caller.name],
              ...session.caller.tenants.map((name) => [name]),
            ]),
          ),
      ),
      more(
        "Which packets",
        fields(
          labelled("Protocol", select({ name: "protocol" }, [["any"], ["tcp"], ["udp"], ["icmp"]])),
          html("span"),
          port("From port", "src_port"),
          port("To port", "dst_port"),
          field("From prefix", "src_net", { placeholder: "behind a router" }),
          field("To prefix", "dst_net", { placeholder: "behind a router" }),
        ),
      ),
      more(
        "Path and protection",
        html(
          "label",
          { class: "check" },
          html("input", { type: "checkbox", name: "protect" }),
          "Protect it with a backup path",
        ),
        fields(
          field("Rate back, Mbit/s", "reverse_rate", { placeholder: "or acks, for TCP" }),
          numberField("Most hops", "max_hops", { step: 1, placeholder: "any" }),
          this.#avoid.element,
          this.#via.element,
        ),
      ),
      more(
        "Delay bounds",
        fields(
          numberField("Most delay, ms", "max_delay"),
          numberField("Most jitter, ms", "max_jitter"),
          field("Burst", "burst", { placeholder: "such as 4 kB" }),
          field("Largest packet", "packet", { placeholder: "bytes" }),
        ),
      ),
    ];
  }

  /** Tell it the network's nodes and links. */
  offer(session) {
    update(
      this.#names,
      session.nodeNames.map((value) => html("option", { value })),
    );
    this.#via.offer(session.nodeNames);
    this.#avoid.offer(avoidable(session));
  }

  /** Fill in fields by name, and perhaps set the `kind`. Times are in seconds. */
  set({ kind = this.kind, ...values }) {
    this.kind = kind;
    for (const [name, value] of Object.entries(values)) {
      const input = this.element.elements[name];
      input.value = input.type === "datetime-local" && value ? timeValue(value) : (value ?? "");
    }
    this.#arrange();
    this.#edited(false);
  }

  /** Take a node from the map: the source, then the destination, then a new source. */
  pick(name) {
    const [src, dst] = this.ends;
    this.set(src && !dst && src !== name ? { dst: name } : { src: name, dst: "" });
  }

  get ends() {
    return ["src", "dst"].map((side) => this.element.elements[side].value.trim());
  }

  /** The labels of the fields that are needed and still empty. */
  get missing() {
    const blank = [...this.element.querySelectorAll("input:required:enabled")].filter(
      (input) => !input.value.trim(),
    );
    return blank.map((input) => input.labels[0].firstChild.textContent.split(",")[0]);
  }

  /** The body for the API. It throws a FieldError for what cannot be read. */
  get request() {
    const inputs = this.element.elements;
    const read = (reader, ...names) => Object.fromEntries(names.map((name) => [name, reader(inputs[name])]));
    const end = (side) => {
      const node = readText(inputs[side]);
      if (this.#between === "hosts") return node;
      return {
        node,
        port: readNumberOrWord(inputs[`${side}_at`]),
        vlan: readNumberOrWord(inputs[`${side}_vlan`]) ?? "any",
      };
    };
    const match = {
      ...read(readText, "protocol", "src_net", "dst_net"),
      ...read(readNumber, "src_port", "dst_port"),
    };
    const request = {
      src: end("src"),
      dst: end("dst"),
      ...read(readNumber, "rate", "max_hops", "max_delay", "max_jitter"),
      ...read(readNumberOrWord, "reverse_rate"),
      ...read(readTime, "start", "deadline"),
      ...read(readDuration, "duration"),
      ...read(readBytes, "volume", "burst", "packet"),
      [inputs.unit.value]: readNumber(inputs.limit),
      match: this.#between === "hosts" ? match : undefined,
      name: readText(inputs.label),
      tenant: inputs.tenant?.value || undefined,
      protect: inputs.protect.checked || undefined,
      avoid: this.#avoid.values,
      via: this.#via.values,
    };
    if (request.start < now() - 60) throw new FieldError("Start is in the past.");
    if (request.start < now()) request.start = undefined; // It names the present minute.
    return request;
  }

  #arrange() {
    const inputs = this.element.elements;
    const { uses, needs, about } = KINDS[this.kind];
    const use = (name, used) => {
      inputs[name].disabled = inputs[name].closest("label").hidden = !used;
    };
    for (const name of TIMING) {
      use(name, uses.includes(name));
      inputs[name].required = needs.includes(name);
    }
    for (const name of CIRCUIT) use(name, this.#between === "ports");
    for (const name of MATCH) use(name, this.#between === "hosts");
    inputs.protocol.closest("details").hidden = this.#between === "ports";
    for (const name of ["src_port", "dst_port"])
      inputs[name].disabled ||= !["tcp", "udp"].includes(inputs.protocol.value);
    this.#nameUnits();
    const chooseKind = (kind) =>
      this.set({ kind, ...(kind === "ahead" && !inputs.start.value && { start: wholeHour(now()) + HOUR }) });
    const chooseEnds = (between) => {
      this.#between = between;
      this.set({});
    };
    update(
      this.#choices,
      segments(
        "Kind of request",
        Object.entries(KINDS).map(([kind, { name }]) => [kind, name]),
        this.kind,
        chooseKind,
      ),
      quiet(about, this.kind !== "now" && ` Times are in ${zone()}.`),
      segments("Between", BETWEEN, this.#between, chooseEnds),
    );
  }

  /** Only a stay with a duration has both a total and a price for each second. */
  #nameUnits() {
    const { unit, duration, volume } = this.element.elements;
    const stay = Boolean(readText(duration));
    if (stay === unit.disabled) unit.value = stay ? "max_total" : "value";
    unit.disabled = !stay;
    unit.options[1].text = stay || (this.#bySecond && volume.disabled) ? "a second" : "in all";
    if (!stay) unit.value = "value";
  }
}
