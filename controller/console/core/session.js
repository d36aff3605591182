// What the pages share: who is signed in, the network, and what has been heard of it.

import { get } from "./api.js";
import { DAY, HOUR, byName, now, wholeHour } from "./format.js";

const KEPT_SECONDS = 60; // For what is fetched again sooner only if an event outdates it.
const LEAST_OUTLOOK_SECONDS = 3;
const MAX_CELLS = 100_000; // The limit of /v1/calendar.

/** How far ahead one can look: the name, the length and the length of a step. */
export const SPANS = [
  ["2 hours", 2 * HOUR, 60],
  ["Day", DAY, HOUR / 4],
  ["3 days", 3 * DAY, HOUR],
  ["Week", 7 * DAY, HOUR],
  ["30 days", 30 * DAY, 6 * HOUR],
];

export class Session {
  caller = null;
  network = null;
  /** Each direction of each link, and the maintenance windows, as `readLinks` last found them. */
  arcs = [];
  windows = [];
  /** The caller's live flows in each state. */
  counts = {};
  #networkRead = 0;
  #countsRead = 0;
  #outlook = null;

  /** `refresh` brings the open page up to date at once. */
  constructor(events, refresh) {
    this.events = events;
    this.refresh = refresh;
  }

  get operator() {
    return this.caller.role === "operator";
  }

  get nodeNames() {
    return this.network.nodes.map((node) => node.name).sort(byName);
  }

  /** One direction of each link, with a `name` that tells parallel links apart. */
  get links() {
    const links = [...new Map(this.arcs.toReversed().map((arc) => [arc.link, arc])).values()];
    const name = (arc) => [arc.from, arc.to].sort(byName).join(" – ");
    const uses = new Map();
    for (const arc of links) uses.set(name(arc), (uses.get(name(arc)) ?? 0) + 1);
    const named = links.map((arc) => {
      const parallel = uses.get(name(arc)) > 1;
      return { ...arc, parallel, name: name(arc) + (parallel ? ` (link ${arc.link})` : "") };
    });
    return named.sort((a, b) => byName(a.name, b.name));
  }

  /** With no event, the stream has broken, and anything may have happened. */
  heard(event) {
    this.#countsRead = 0;
    if (this.#outlook) this.#outlook.outdated = true;
    if (event?.kind !== "flow") this.#networkRead = 0;
  }

  async readNetwork() {
    if (now() - this.#networkRead < KEPT_SECONDS) return;
    [this.caller, this.network] = await Promise.all([get("caller"), get("network")]);
    this.#networkRead = now();
  }

  async readCounts() {
    if (now() - this.#countsRead < KEPT_SECONDS) return;
    this.#countsRead = now();
    ({ counts: this.counts } = await get("flows", { limit: 0 }));
  }

  async readLinks() {
    const [{ links }, { maintenance }] = await Promise.all([get("links"), get("maintenance")]);
    // A tenant is told of no new switch, but sees its links.
    if (this.arcs.length && links.length !== this.arcs.length) this.#networkRead = 0;
    await this.readNetwork();
    const present = maintenance.filter(({ start, end }) => start <= now() && now() < end);
    const drained = (arc) =>
      present.some((one) => one.link_number === arc.link || [arc.from, arc.to].includes(one.switch));
    this.arcs = links.map((arc) => (drained(arc) ? { ...arc, up: false, drained: true } : arc));
    this.windows = maintenance;
  }

  /** The calendar for one of the SPANS. It is large, so it is kept until something happens. */
  async readOutlook([, seconds, step]) {
    const kept = this.#outlook;
    const lifetime = kept?.outdated ? LEAST_OUTLOOK_SECONDS : KEPT_SECONDS;
    if (kept?.seconds === seconds && now() - kept.read < lifetime) return kept.answer;
    const steps = Math.max(Math.min(seconds / step, Math.floor(MAX_CELLS / this.arcs.length)), 1);
    const start = step < HOUR ? now() - (now() % step) : wholeHour(now());
    const answer = get("calendar", { start, end: start + seconds, steps });
    this.#outlook = { seconds, read: now(), answer };
    answer.catch(() => (this.#outlook = null));
    return answer;
  }
}
