// The form that quotes and books.

import { call } from "./api.js";
import { byId, describePaths, figure, html, setText } from "./elements.js";

const REFUSALS = {
  price: "the price is above the limit",
  capacity: "no path has room",
  delay: "no path is fast enough",
  unreachable: "no working path joins them",
  budget: "it would pass the budget",
};

export class BookingForm {
  #form = byId("booking");
  #fields = this.#form.elements;
  #book = this.#form.querySelector("[value=book]");
  #quote = null;
  #names = "";
  #bySecond = false;
  #on;

  /** `on.quoted` gets a quote's paths, or none once it lapses; `on.booked` gets a new flow. */
  constructor(on) {
    this.#on = on;
    this.#form.addEventListener("input", () => this.#edited());
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#submit(event.submitter.value === "book");
    });
  }

  /** `bySecond` is whether the mechanism charges a flow with no end for each second. */
  offer(names, bySecond) {
    this.#bySecond = bySecond;
    this.#nameUnit();
    if (names.join("\n") === this.#names) return;
    this.#names = names.join("\n");
    byId("names").replaceChildren(...names.map((value) => html("option", { value })));
  }

  /** Take a node from the map: the source, then the destination, then a new source. */
  pick(name) {
    const { src, dst } = this.#fields;
    if (src.value && !dst.value && src.value !== name) dst.value = name;
    else [src.value, dst.value] = [name, ""];
    this.#edited();
  }

  say(text, kind = "") {
    Object.assign(byId("answer"), { textContent: text, className: kind });
  }

  #nameUnit() {
    const bySecond = this.#bySecond || this.#fields.duration.value;
    setText(byId("limit"), bySecond ? "Pay at most /s" : "Pay at most, once");
  }

  #edited() {
    this.#nameUnit();
    this.#fields.port.disabled = !["tcp", "udp"].includes(this.#fields.protocol.value);
    this.#hold(null);
    this.say("");
  }

  #hold(quote) {
    this.#quote = quote;
    this.#book.textContent = quote ? `Book at ${figure(quote.payment)}${quote.unit === "second" ? "/s" : ""}` : "Book";
    this.#on.quoted(quote?.paths ?? []);
  }

  #request() {
    const { src, dst, rate, value, duration, protocol, port } = this.#fields;
    const number = (field) => (field.value && !field.disabled ? field.valueAsNumber : undefined);
    return {
      src: src.value.trim(),
      dst: dst.value.trim(),
      rate: number(rate),
      value: number(value),
      duration: number(duration),
      match: { protocol: protocol.value, dst_port: number(port) },
    };
  }

  async #submit(booking) {
    const request = this.#request();
    const asked = JSON.stringify(request);
    // The button shows the quoted price, so no more than that may be charged.
    if (booking && this.#quote) request.value = Math.max(this.#quote.payment, 0);
    const buttons = this.#form.querySelectorAll("button");
    for (const button of buttons) button.disabled = true;
    this.#hold(null);
    try {
      const answer = await call("POST", booking ? "flows" : "quotes", request);
      const terms = () =>
        `${describePrice(answer.payment, answer)}, by ${describePaths(answer.paths)}`;
      if (!answer.admitted) {
        this.#refused(answer);
      } else if (booking) {
        this.say(`Flow ${answer.id} is booked for ${terms()}`, "good");
        this.#on.booked(answer);
      } else if (asked === JSON.stringify(this.#request())) {
        this.say(`It would cost ${terms()}`);
        this.#hold(answer);
      }
    } catch (error) {
      if (error.problem?.reason in REFUSALS) this.#refused(error.problem);
      else this.say(`Not done: ${error.message}`, "bad");
    } finally {
      for (const button of buttons) button.disabled = false;
    }
  }

  #refused(refusal) {
    const { reason, asking } = refusal;
    const price = asking ? `; it would cost ${describePrice(asking, refusal)}` : "";
    this.say(`Refused: ${REFUSALS[reason] ?? reason}${price}`, "bad");
  }
}

function describePrice(price, { unit, total }) {
  if (unit !== "second") return `${figure(price)} once`;
  return `${figure(price)} a second, ${total === null ? "with no end" : `${figure(total)} in all`}`;
}
