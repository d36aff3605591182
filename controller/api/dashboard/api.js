// Calls to the controller. The token lasts as long as the tab, and never goes into a URL.

const TOKEN = "pricepath-token";
const PATIENCE_MS = 30_000;

export class ApiError extends Error {
  /** `status` 0 means no answer. */
  constructor(status, problem) {
    super(problem.detail);
    this.status = status;
    this.problem = problem;
  }
}

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;
export const setToken = (token) => sessionStorage.setItem(TOKEN, token);
export const forgetToken = () => sessionStorage.removeItem(TOKEN);

export async function call(method, route, body) {
  const headers = body ? { "Content-Type": "application/json" } : {};
  if (hasToken()) headers.Authorization = `Bearer ${sessionStorage.getItem(TOKEN)}`;
  let response, answer;
  try {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    response = await fetch(`v1/${route}`, { method, headers, signal, body: JSON.stringify(body) });
    answer = await response.json();
  } catch {
    throw new ApiError(0, { detail: "no answer from the controller" });
  }
  if (!response.ok) throw new ApiError(response.status, answer);
  return answer;
}
