// Wording figures, times and prices. Times are in the browser's zone.

export const [MINUTE, HOUR, DAY] = [60, 3600, 86_400];

const SMALL = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const LARGE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const dates = (options) => {
  const format = new Intl.DateTimeFormat("en-GB", options);
  return (time) => format.format(time * 1000).replaceAll(",", "");
};
const CLOCK = { hour: "2-digit", minute: "2-digit" };
const DATE = { weekday: "short", day: "numeric", month: "short" };

export const clock = dates(CLOCK);
export const exactClock = dates({ ...CLOCK, second: "2-digit" });
export const weekday = dates({ weekday: "short", day: "numeric" });
const [date, dateAndYear] = [dates(DATE), dates({ ...DATE, year: "numeric" })];

export const now = () => Date.now() / 1000;
export const zone = () => Intl.DateTimeFormat().resolvedOptions().timeZone;
export const midnight = (time) => new Date(time * 1000).setHours(0, 0, 0, 0) / 1000;
export const wholeHour = (time) => new Date(time * 1000).setMinutes(0, 0, 0) / 1000;

export function moment(time, hour = clock) {
  if (time > 2.5e11) return "after the year 9999";
  if (midnight(time) === midnight(now())) return `today ${hour(time)}`;
  return `${(Math.abs(time - now()) < 180 * DAY ? date : dateAndYear)(time)} ${hour(time)}`;
}

export function interval(start, end) {
  if (end === null) return `from ${moment(start)}, with no end`;
  const hour = end - start < 2 * MINUTE ? exactClock : clock;
  return `${moment(start, hour)} – ${midnight(start) === midnight(end) ? hour(end) : moment(end, hour)}`;
}

/** A length of time in its two largest units, such as `2 h 30 min`. */
export function lasting(seconds) {
  if (seconds < MINUTE) return `${figure(seconds)} s`;
  const units = [
    [DAY, "d"],
    [HOUR, "h"],
    [MINUTE, "min"],
    [1, "s"],
  ];
  const whole = Math.round(seconds);
  const first = units.findIndex(([size]) => whole >= size);
  const [[large, largeName], [small, smallName]] = units.slice(first);
  const rest = Math.floor((whole % large) / small);
  return `${Math.floor(whole / large)} ${largeName}${rest ? ` ${rest} ${smallName}` : ""}`;
}

export function figure(value) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size >= 1e12 || (size > 0 && size < 1e-4)) return value.toExponential(1);
  return (size >= 100 ? LARGE : SMALL).format(value);
}

export const mbits = (rate) => (rate === null ? "unlimited" : `${figure(rate)} Mbit/s`);
export const percent = (share) => `${Math.round(100 * share)}%`;
export const counted = (count, noun) => `${figure(count)} ${noun}${count === 1 ? "" : "s"}`;

export function bytes(size) {
  const power = Math.min(Math.floor(Math.log10(Math.max(size, 1)) / 3), 5);
  return `${figure(size / 1000 ** power)} ${["B", "kB", "MB", "GB", "TB", "PB"][power]}`;
}

/** An exact sum, which the API gives as text, with its thousands marked. */
export const money = (text) => text.replace(/\B(?=(\d{3})+\.)/g, ",");

export function price(amount, unit) {
  return `${figure(amount)} ${{ second: "a second", once: "once", transfer: "for the transfer" }[unit]}`;
}

export function shorten(name) {
  const letters = [...name];
  return letters.length > 22 ? `${letters.slice(0, 20).join("")}…` : name;
}

export function describePaths(paths) {
  const share = (path) => (paths.length > 1 ? ` (${mbits(path.rate)})` : "");
  return paths.map((path) => path.nodes.join(" › ") + share(path)).join("\n");
}

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** The controller's words, with its times in the browser's zone. */
export function localized(text) {
  return text.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, (time) => moment(Date.parse(time) / 1000, exactClock));
}

export const byName = new Intl.Collator("en", { numeric: true }).compare;
