// How a quote is shown, and the limit that holds a booking to it.

import { html } from "../core/elements.js";
import { describePaths, figure, interval, localized, price, sentence } from "../core/format.js";
import { button, facts, notice } from "../widgets/parts.js";
import { table } from "../widgets/table.js";

/** A price rounded up to three digits, which allows for a price that drifts with the time. */
export function limitFor(amount) {
  if (!(amount > 0)) return 0;
  const unit = 10 ** (Math.floor(Math.log10(amount)) - 2);
  const rounded = (units) => Number((units * unit).toPrecision(15));
  const nearest = Math.round(amount / unit);
  return rounded(nearest) >= amount ? rounded(nearest) : rounded(nearest + 1);
}

/** Whether it is booked, and priced, one term at a time. */
export const renews = (quote) => quote.unit === "second" && quote.total === null;

export const cost = (quote) => quote.total ?? quote.payment;

export function scheduleTable(schedule) {
  const columns = [
    { title: "Time", kind: "text", cell: (piece) => interval(piece.start, piece.end) },
    {
      title: "Mbit/s",
      kind: "number",
      cell: (piece) => figure(piece.paths.reduce((sum, path) => sum + path.rate, 0)),
    },
    {
      title: "Path",
      kind: "text path",
      cell: (piece) => describePaths(piece.paths) || html("span", { class: "bad" }, "none"),
    },
  ];
  return table(columns, schedule);
}

export function describeOffer(quote) {
  const { schedule = [], backup } = quote;
  const meaning =
    quote.total === null
      ? renews(quote)
        ? "a second, priced anew each term"
        : "once, with no end"
      : "in all";
  return [
    html("p", { class: "total" }, html("strong", {}, figure(cost(quote))), ` ${meaning}`),
    facts(
      ["Price", quote.unit === "second" && !renews(quote) && price(quote.payment, quote.unit)],
      ["Time", schedule.length === 1 && interval(schedule[0].start, schedule[0].end)],
      ["Path", schedule.length < 2 && describePaths(quote.paths)],
      ["Backup", backup && describePaths([backup])],
      [
        "Delay",
        quote.delay_bound != null &&
          `at most ${figure(quote.delay_bound)} ms, with jitter ${figure(quote.jitter_bound)} ms`,
      ],
      ["Note", quote.note],
    ),
    schedule.length > 1 && scheduleTable(schedule),
  ];
}

/** `amend` is called with the terms that would be admitted, if the user takes them. */
export function describeRefusal(refusal, amend) {
  const { detail, fits, earliest_finish: finish } = refusal;
  return [
    notice("bad", `Refused. ${sentence(localized(detail))}.`),
    fits > 0 && button(`Ask for ${fits} Mbit/s`, () => amend({ rate: fits })),
    finish != null &&
      button("Move the deadline to the earliest finish", () =>
        amend({ deadline: Math.ceil(finish / 60 + 1) * 60 }),
      ),
  ];
}
