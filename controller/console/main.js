// Signs in, opens the page that the address names, and keeps it current.

import { address } from "./core/address.js";
import { ApiError, forgetToken, hasToken, setToken } from "./core/api.js";
import { byId, html, update } from "./core/elements.js";
import { EventStream } from "./core/events.js";
import { Pace } from "./core/pace.js";
import { Session } from "./core/session.js";
import { findPage, navigation } from "./pages/index.js";

const SLOW_MS = 5000;

const main = document.querySelector("main");
const pace = new Pace(refresh);
const events = new EventStream((event) => {
  session.heard(event);
  pace.soon();
});
const session = new Session(events, () => pace.now());
let page = null;

async function refresh() {
  if (!byId("sign-in").hidden) return;
  const slow = setTimeout(() => showStatus("Waiting", "warn"), SLOW_MS);
  try {
    await session.readNetwork();
    if (!page) begin();
    const refreshed = page;
    await Promise.all([session.readCounts(), page.refresh()]);
    if (refreshed === page) main.ariaBusy = "false";
    showFrame();
    showStatus("Live", "good");
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    if (error.status === 401) askForToken(hasToken() ? "That token is not known." : "");
    else if (error.status && error.status < 500) showStatus("Live", "good", `Not shown: ${error.message}`);
    else if (error.problem.role === "standby") showStatus("Standby", "bad", standbyNotice(error.problem));
    else showStatus("Not live", "bad", `Not live: ${error.message}`);
  } finally {
    clearTimeout(slow);
  }
}

function standbyNotice({ active }) {
  const known = /^https?:\/\//.test(active);
  const other = known && [" The active one is at ", html("a", { href: active + location.hash }, active), "."];
  return ["This controller is a standby.", other];
}

function begin() {
  main.hidden = false;
  byId("sign-out").hidden = !hasToken();
  if (!document.hidden) events.open();
  openPage();
}

function openPage() {
  const { path, settings } = address();
  page?.close?.();
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  page = findPage(path, session)(session, settings);
  main.ariaBusy = "true";
  document.title = `${page.title} · pricepath`;
  main.replaceChildren(html("div", { class: "title" }, html("h1", {}, page.title), page.tools), page.element);
  showFrame();
}

function showFrame() {
  const { name, mechanism } = session.network;
  update(byId("subject"), `${name} · ${mechanism}`);
  update(byId("caller"), hasToken() && session.caller.name);
  update(document.querySelector("nav"), navigation(address().path, session));
}

function showStatus(text, kind, trouble = "") {
  update(byId("status"), text).className = kind;
  update(byId("trouble"), trouble).hidden = !trouble;
  main.classList.toggle("stale", kind === "bad");
}

function askForToken(complaint) {
  forgetToken();
  // What an earlier token was shown must not be left for the next.
  if (page) return location.reload();
  byId("sign-in").hidden = false;
  byId("sign-in").reset();
  byId("sign-in").elements.token.focus();
  update(byId("sign-in-error"), complaint);
  showStatus("Signed out", "");
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  const token = event.target.elements.token.value.trim();
  if (!/^[ -~]+$/.test(token)) return askForToken("A token is printable ASCII.");
  setToken(token);
  byId("sign-in").hidden = true;
  showStatus("Connecting", "");
  pace.now();
});
byId("sign-out").addEventListener("click", () => askForToken(""));
byId("skip").addEventListener("click", () => main.focus());
addEventListener("hashchange", () => {
  if (!page) return;
  openPage();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
  pace.now();
});
// A browser allows six connections to a server, so tabs that are out of sight give theirs up.
document.addEventListener("visibilitychange", () => {
  if (document.hidden) return events.close();
  if (page) events.open();
  pace.now();
});
pace.now();
