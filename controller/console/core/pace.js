// When to refresh: soon after an event, and now and then for what no event tells, such as rates.

import { traffic } from "./api.js";

// After a refresh comes a pause that is at least `least` ms, `rest` times as long as the refresh
// took, and long enough to keep to `bytesPerMs`. So a large or busy controller is asked less often.
const IDLE = { least: 2000, rest: 5, bytesPerMs: 12 };
const AFTER_EVENT = { least: 300, rest: 2, bytesPerMs: 300 };
const LONGEST_REST_MS = 10_000;

export class Pace {
  #refresh;
  #timer;
  #running = 0;
  #news = false;
  #last = { ended: 0, took: 0, bytes: 0 };

  constructor(refresh) {
    this.#refresh = refresh;
  }

  async now() {
    clearTimeout(this.#timer);
    const [began, before] = [performance.now(), traffic.bytes];
    this.#news = false;
    this.#running++;
    try {
      await this.#refresh();
    } finally {
      const ended = performance.now();
      this.#last = { ended, took: ended - began, bytes: traffic.bytes - before };
      this.#running--;
      this.#plan();
    }
  }

  soon() {
    if (this.#news) return;
    this.#news = true;
    this.#plan();
  }

  #plan() {
    clearTimeout(this.#timer);
    if (this.#running || document.hidden) return;
    const { least, rest, bytesPerMs } = this.#news ? AFTER_EVENT : IDLE;
    const { ended, took, bytes } = this.#last;
    const pause = Math.max(least, Math.min(rest * took, LONGEST_REST_MS), bytes / bytesPerMs);
    this.#timer = setTimeout(() => this.now(), ended + pause - performance.now());
  }
}
