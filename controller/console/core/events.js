// The controller's stream of events. EventSource cannot send a token, so it is read with fetch.

import { authorization, withQuery } from "./api.js";

const KEPT = 40;
const SILENCE_MS = 20_000; // The controller writes at least every 5 s.
const RETRY_MS = 2000;

export class EventStream {
  /** The latest events, newest first. */
  recent = [];
  #connection = null;
  #retry;
  #heard;

  /** `heard` is called with each event, and with none when the stream breaks. */
  constructor(heard) {
    this.#heard = heard;
  }

  async open() {
    this.close();
    const connection = (this.#connection = new AbortController());
    try {
      await this.#read(connection);
    } catch (error) {
      if (!(error instanceof TypeError || error.name === "AbortError")) throw error;
    }
    if (connection !== this.#connection) return;
    this.#heard();
    this.#retry = setTimeout(() => this.open(), RETRY_MS);
  }

  close() {
    clearTimeout(this.#retry);
    this.#connection?.abort();
    this.#connection = null;
  }

  /** Pages fetch their state anew when it opens, so it need not resume where it left off. */
  async #read(connection) {
    const options = { headers: authorization(), signal: connection.signal };
    const response = await fetch(withQuery("v1/events", { last: KEPT }), options);
    if (!response.ok) return;
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    this.recent = [];
    for (let rest = ""; ;) {
      const watchdog = setTimeout(() => connection.abort(), SILENCE_MS);
      const { done, value } = await reader.read().finally(() => clearTimeout(watchdog));
      if (done) return;
      const lines = (rest + value).split("\n");
      rest = lines.pop();
      for (const line of lines) if (line.startsWith("data:")) this.#take(JSON.parse(line.slice(5)));
    }
  }

  #take(event) {
    if (event.kind !== "stream") this.recent = [event, ...this.recent.slice(0, KEPT - 1)];
    this.#heard(event);
  }
}
