// Booking. The request is quoted as it is filled in, and booked for no more than was shown.

import { RequestForm } from "../booking/form.js";
import { cost, describeOffer, describeRefusal, limitFor, renews } from "../booking/offer.js";
import { StartChart } from "../booking/starts.js";
import { ApiError, call } from "../core/api.js";
import { html, update } from "../core/elements.js";
import { figure } from "../core/format.js";
import { NetworkMap } from "../map/map.js";
import { FieldError, select } from "../widgets/fields.js";
import { flowAddress } from "../widgets/flows.js";
import { button, card, failure, quiet, row } from "../widgets/parts.js";

const TYPING_MS = 350;
const HOLDS = [
  [60, "for 1 min"],
  [300, "for 5 min"],
  [900, "for 15 min"],
];

export function bookPage(session, { src, dst, rate }) {
  const form = new RequestForm(session, edited);
  const map = new NetworkMap(({ node }) => node !== undefined && form.pick(node));
  const starts = new StartChart((start) =>
    form.set({ start, kind: form.kind === "transfer" ? "transfer" : start ? "ahead" : "now" }),
  );
  const answer = html("div", { id: "answer", class: "stack", role: "status" });
  const complaint = html("div", { role: "alert" });
  const holdFor = select({ "aria-label": "Length of the hold" }, HOLDS, 300);
  const [book, hold] = [
    button("Book", () => submit(), "primary"),
    button("Hold", () => submit(Number(holdFor.value))),
  ];
  let [offer, edits, timer] = [null, 0, undefined];

  function edited(unfinished) {
    clearTimeout(timer);
    edits++;
    setOffer(null);
    update(complaint);
    answer.classList.add("outdated");
    if (!unfinished) timer = setTimeout(quote, TYPING_MS);
  }

  /** An offer keeps one key, so that pressing Book again after no answer cannot book twice. */
  function setOffer(request, quote) {
    offer = request && {
      request: withLimit(request, quote),
      key: crypto.getRandomValues(new Uint32Array(4)).join("-"),
    };
    book.disabled = hold.disabled = !offer;
    const limit = offer?.request.max_total ?? offer?.request.value;
    const bySecond = offer?.request.value !== undefined && quote.unit === "second";
    update(
      book,
      limit === undefined ? "Book" : `Book for at most ${figure(limit)}${bySecond ? " a second" : ""}`,
    );
    const pieces = quote?.schedule?.length ? quote.schedule : [quote ?? { paths: [] }];
    map.show({
      paths: pieces.flatMap((piece) => piece.paths),
      backups: quote?.backup ? [quote.backup] : [],
      marked: form.ends,
    });
  }

  async function quote() {
    const [turn, { missing }] = [++edits, form];
    const say = (...content) => update(answer, content).classList.remove("outdated");
    try {
      if (missing.length) {
        starts.show(null);
        return say(quiet(`For a quote, fill in: ${missing.join(", ")}.`));
      }
      const { request } = form;
      const decision = await call("POST", "quotes", request);
      if (turn !== edits) return;
      say(
        decision.admitted ? describeOffer(decision) : describeRefusal(decision, (terms) => form.set(terms)),
      );
      if (decision.admitted) setOffer(request, decision);
      starts.show(request);
    } catch (error) {
      if (!(error instanceof ApiError || error instanceof FieldError)) throw error;
      if (turn !== edits) return;
      say(failure(error));
      starts.show(null);
    }
  }

  async function submit(seconds) {
    const sent = offer;
    book.disabled = hold.disabled = true;
    try {
      const flow = await call(
        "POST",
        "flows",
        { ...sent.request, hold: seconds },
        { "Idempotency-Key": sent.key },
      );
      location.hash = flowAddress(flow);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      update(complaint, failure(error));
      book.disabled = hold.disabled = !offer;
      if (error.status !== 409 || sent !== offer) return;
      setOffer(null);
      quote();
    }
  }

  async function refresh() {
    await session.readLinks();
    form.offer(session);
    map.show({ nodes: session.network.nodes, arcs: session.arcs });
  }

  function close() {
    clearTimeout(timer);
    edits++;
    starts.show(null);
  }

  form.element.addEventListener("submit", (event) => event.preventDefault());
  form.set({ src, dst, rate });
  const verdict = card(
    "Quote",
    answer,
    complaint,
    html("div", { class: "row apart" }, book, row(hold, holdFor)),
  );
  const right = html(
    "div",
    { class: "stack" },
    html("div", { class: "pair" }, verdict, starts.element),
    html("section", { class: "card mapped" }, map.element),
  );
  return {
    title: "Book bandwidth",
    element: html("div", { id: "book", class: "form-first" }, form.element, right),
    refresh,
    close,
  };
}

/** A limit on a flow that renews would end it at its first dearer term, so only the user sets one. */
function withLimit(request, quote) {
  if (request.value !== undefined || request.max_total !== undefined || renews(quote)) return request;
  return { ...request, [quote.total === null ? "value" : "max_total"]: limitFor(cost(quote)) };
}
