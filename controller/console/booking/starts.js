// What the request would cost at other start times. Each bar is a quote from the controller.

import { ApiError, call } from "../core/api.js";
import { html, stepped, update } from "../core/elements.js";
import {
  DAY,
  HOUR,
  MINUTE,
  clock,
  figure,
  midnight,
  moment,
  now,
  weekday,
  wholeHour,
} from "../core/format.js";
import { select } from "../widgets/fields.js";
import { empty, quiet } from "../widgets/parts.js";
import { cost } from "./offer.js";

const BARS = 24;
const SPANS = [
  [2 * HOUR, "2 hours"],
  [DAY, "Day"],
  [3 * DAY, "3 days"],
  [6 * DAY, "6 days"],
];
const BYTES_PER_MBIT = 125_000;

export class StartChart {
  #span = select(
    { "aria-label": "Start times within", onchange: () => this.show(this.#request) },
    SPANS,
    DAY,
  );
  #body = html("div");
  #reading = html("p", { class: "reading" });
  #bars = [];
  #asked = null;
  #request = null;
  #chosen;

  element = html(
    "section",
    { id: "starts", class: "card" },
    html("div", { class: "heading" }, html("h2", {}, "Price against start time"), this.#span),
    this.#body,
    this.#reading,
  );

  /** `chosen` is called with a bar's start, which is undefined for the present. */
  constructor(chosen) {
    this.#chosen = chosen;
    this.#body.addEventListener("keydown", (event) => {
      const bars = [...this.#body.querySelectorAll("button")];
      bars[stepped(event, bars.indexOf(event.target), bars.length)]?.focus();
    });
    for (const kind of ["pointerover", "focusin"]) {
      this.#body.addEventListener(kind, ({ target }) => this.#read(target.closest("button")?.ariaLabel));
    }
    this.#body.addEventListener("pointerleave", () => this.#read());
    this.show(null);
  }

  /** The quotes are asked for one at a time, and no more once the request has changed. */
  async show(request) {
    this.#request = request;
    const starts = request ? startsFor(request, Number(this.#span.value)) : [];
    // A window's bars are the stays that it chooses among.
    const open = {
      ...request,
      start: undefined,
      value: undefined,
      max_total: undefined,
      ...(request?.duration && { deadline: undefined }),
    };
    const question = JSON.stringify([open, starts]);
    if (question === this.#asked) return this.#draw();
    this.#asked = question;
    this.#span.hidden = Boolean(request?.deadline);
    const bars = (this.#bars = starts.map((start) => ({ start })));
    this.#draw();
    for (const bar of bars) {
      try {
        bar.quote = await call("POST", "quotes", { ...open, start: bar.start });
      } catch (error) {
        if (!(error instanceof ApiError)) throw error;
        bar.quote = { admitted: false, detail: error.message };
      }
      if (bars !== this.#bars) return;
      this.#draw();
    }
  }

  #draw() {
    const costs = this.#bars.filter(({ quote }) => quote?.admitted).map(({ quote }) => cost(quote));
    const [least, most] = [Math.min(...costs), Math.max(0, ...costs)];
    const present =
      this.#bars.findLast(({ start = 0 }) => start <= (this.#request.start ?? 0)) ?? this.#bars[0];
    const draw = (bar) => {
      const { start, quote } = bar;
      const amount = quote?.admitted ? cost(quote) : null;
      const kind = !quote
        ? "waiting"
        : amount === null
          ? "hatched"
          : amount <= least * (1 + 1e-9) && least < most
            ? "cheapest"
            : "";
      const label = `${start ? moment(start) : "now"}: ${!quote ? "…" : amount === null ? `refused; ${quote.detail}` : figure(amount)}`;
      const state = {
        "aria-label": label,
        "aria-pressed": String(bar === present),
        tabindex: bar === present ? 0 : -1,
      };
      const style = { height: amount === null ? "0" : `max(3px, ${most ? (100 * amount) / most : 0}%)` };
      return html(
        "button",
        { type: "button", class: kind, ...state, onclick: () => this.#chosen(start) },
        html("i", { style }),
      );
    };
    const tick = ({ start }) => html("span", {}, start ? [clock(start), html("br"), weekday(start)] : "now");
    const ticks = this.#bars.filter((_, index) => index % 4 === 0).map(tick);
    const chart = [
      html("div", { class: "scale" }, html("span", {}, figure(most)), html("span", {}, "0")),
      html("div", { class: "bars", role: "group", "aria-label": "Start times" }, this.#bars.map(draw)),
      html("div", { class: "ticks", "aria-hidden": "true" }, ticks),
    ];
    update(
      this.#body,
      this.#bars.length ? html("div", { class: "chart-of-bars" }, chart) : empty("It appears with a quote."),
    );
    this.#read();
  }

  #read(text) {
    update(
      this.#reading,
      text ??
        (this.#bars.length > 0 &&
          quiet("Click a bar to start then. Green is cheapest, and hatched is refused.")),
    );
  }
}

/** Round times from now on, or over all the time that a deadline leaves. */
function startsFor({ start, deadline, duration, volume, rate }, span) {
  const row = (first, gap) => Array.from({ length: BARS }, (_, index) => first + index * gap);
  const orNow = (time) => (time > now() ? time : undefined);
  if (deadline) {
    const first = Math.floor((volume ? now() : (start ?? now())) / MINUTE) * MINUTE;
    const last = deadline - (duration ?? volume / BYTES_PER_MBIT / rate);
    const gap = Math.max(Math.floor((last - first) / (BARS - 1) / MINUTE), 1) * MINUTE;
    return row(first, gap)
      .filter((time) => time === first || time <= last)
      .map(orNow);
  }
  const gap = span / BARS;
  const round = (time) => (gap < HOUR ? time - (time % gap) : wholeHour(time));
  const far = start >= round(now()) + span;
  return row(far ? (span < DAY ? wholeHour(start) : midnight(start)) : round(now()), gap).map(orNow);
}
