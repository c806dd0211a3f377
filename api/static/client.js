const KEY = "chasectl-token";
const TIMEOUT_MS = 5000;

export const token = {
  get: () => sessionStorage.getItem(KEY),
  set: (value) => (value ? sessionStorage.setItem(KEY, value.trim()) : sessionStorage.removeItem(KEY)),
};

// Resolves to the answer's JSON. An error has `status` if the service answered at all.
export async function call(path, method = "GET", body = undefined, secret = token.get()) {
  const headers = { ...(secret && { Authorization: `Bearer ${secret}` }), ...(body && { "Content-Type": "application/json" }) };
  const signal = AbortSignal.timeout(method === "GET" ? TIMEOUT_MS : 3 * TIMEOUT_MS);
  const answer = await fetch(`api/v1/${path}`, { method, headers, signal, body: body && JSON.stringify(body) });
  if (answer.ok) return answer.json();
  const problem = await answer.json().catch(() => ({}));
  throw Object.assign(new Error(problem.detail ?? answer.statusText), { status: answer.status });
}
