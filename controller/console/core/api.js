// Calls to the controller. The token lasts as long as the tab, and never goes into a URL.

import { localized } from "./format.js";

const TOKEN = "pricepath-token";
const PATIENCE_MS = 30_000;
const HEADER_BYTES = 500;

export class ApiError extends Error {
  /** `status` 0 means no answer. */
  constructor(status, problem) {
    super(localized(problem.detail));
    this.status = status;
    this.problem = problem;
  }
}

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;
export const setToken = (token) => sessionStorage.setItem(TOKEN, token);
export const forgetToken = () => sessionStorage.removeItem(TOKEN);
export const authorization = () =>
  hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem(TOKEN)}` } : {};

/** About how many bytes have been fetched so far. */
export const traffic = { bytes: 0 };

/** A route with those of the parameters that have a value. */
export function withQuery(route, parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value != null && value !== "");
  return given.length ? `${route}?${new URLSearchParams(given)}` : route;
}

export const get = (route, parameters) => call("GET", withQuery(route, parameters));

export async function call(method, route, body, extraHeaders = {}) {
  const headers = {
    ...authorization(),
    ...extraHeaders,
    ...(body && { "Content-Type": "application/json" }),
  };
  let response, answer;
  try {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    response = await fetch(`v1/${route}`, { method, headers, signal, body: JSON.stringify(body) });
    const text = await response.text();
    traffic.bytes += text.length + HEADER_BYTES;
    answer = JSON.parse(text);
  } catch {
    throw new ApiError(0, { detail: "no answer from the controller" });
  }
  if (!response.ok) throw new ApiError(response.status, answer);
  return answer;
}

/** Wraps a loader, so that `show` never gets an answer that a later question has overtaken. */
export function latest(load, show) {
  let asked = 0;
  return async (...parameters) => {
    const turn = ++asked;
    const answer = await load(...parameters);
    if (turn === asked) show(answer);
  };
}
