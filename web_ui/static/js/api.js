// Client for the JSON API. Requests carry the operator's, the viewer's or a workspace's token if this browser has one.

export const PROJECTOR_QUERY = "projector";
export const IS_PROJECTOR = new URLSearchParams(location.search).has(PROJECTOR_QUERY);
export const API_ROOT = IS_PROJECTOR ? "api/v1/classroom/projector" : "api/v1";
const WORKSPACE_TOKEN_PREFIX = "workspace.";
const TOKEN_STORAGE_KEY = "hrma-token";
const PENDING_LOCK_STORAGE_KEY = "hrma-pending-lock";
const REQUEST_TIMEOUT_MS = 30000;

/** A failed request. `status` is the HTTP status code, or 0 for a network error or timeout. */
export class ApiError extends Error {
  constructor(message, status = 0) {
    super(message);
    this.status = status;
  }
}

let unstoredToken = ""; // used only if localStorage cannot hold the token

/** Return the localStorage value for `key`, or null if it is missing or storage is disabled. */
export function readStoredValue(key) {
  try {
    return localStorage.getItem(key);
  } catch {
    return null;
  }
}

export function writeStoredValue(key, value) {
  try {
    localStorage.setItem(key, value);
  } catch {
    // localStorage is disabled, so the value is lost on reload.
  }
}

// Read for each request, so that a lock in one tab applies to all.
const getToken = () => unstoredToken || readStoredValue(TOKEN_STORAGE_KEY);

export function setToken(tokenOrUrl) {
  const token = tokenOrUrl.replace(/^.*#(token|viewer)=/, "").replace(/[^\x21-\x7e]/g, "");
  writeStoredValue(TOKEN_STORAGE_KEY, token);
  unstoredToken = readStoredValue(TOKEN_STORAGE_KEY) === token ? "" : token;
}

/** Return the session's permissions. Restore a token of which only the cookie has survived, and drop an expired workspace's. */
export async function fetchSession() {
  if (readStoredValue(PENDING_LOCK_STORAGE_KEY)) await deleteCookies();
  const sentToken = getToken();
  const session = await getJson("session");
  if (session.token) setToken(session.token);
  else if (getToken()?.startsWith(WORKSPACE_TOKEN_PREFIX) && getToken() === sentToken) setToken("");
  return session;
}

/** Discard the token and the cookies. Only the unit can delete those, so `fetchSession` retries if it is offline. */
export async function endSession() {
  setToken("");
  writeStoredValue(PENDING_LOCK_STORAGE_KEY, "true");
  await deleteCookies();
}

async function deleteCookies() {
  await sendRequest("DELETE", "session", { timeoutMs: REQUEST_TIMEOUT_MS });
  writeStoredValue(PENDING_LOCK_STORAGE_KEY, "");
}

export const sleep = (durationMs) => new Promise((resolve) => setTimeout(resolve, durationMs));

/** Return the parsed JSON response body, or null. Retry with exponential backoff while the status is 202. */
async function sendRequest(method, path, { body, headers = {}, timeoutMs } = {}) {
  const token = getToken();
  if (token) headers.Authorization = `Bearer ${token}`;
  // A busy server responds with 202 instead of blocking a thread.
  if (method === "GET") headers.Prefer = "respond-async";
  for (let retryDelayMs = 100; ; retryDelayMs = Math.min(2 * retryDelayMs, 1500)) {
    let response, responseBody;
    try {
      const signal = timeoutMs ? AbortSignal.timeout?.(timeoutMs) : undefined;
      response = await fetch(`${API_ROOT}/${path}`, { method, headers, body, signal });
      responseBody = response.headers.get("Content-Type")?.includes("json") ? await response.json() : null;
    } catch {
      throw new ApiError("The unit does not answer; check that this device is on its network.");
    }
    if (!response.ok) throw new ApiError(responseBody?.error ?? `The unit answered ${response.status}.`, response.status);
    if (response.status !== 202) return responseBody;
    await sleep(retryDelayMs * (0.5 + Math.random()));
  }
}

export function getJson(path, query = {}, timeoutMs = REQUEST_TIMEOUT_MS) {
  const queryString = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null && value !== "")).toString();
  return sendRequest("GET", queryString ? `${path}?${queryString}` : path, { timeoutMs });
}

/** Send a request, then dispatch "unit-changed" to trigger a status poll. Return the response body. */
async function sendMutation(method, path, options) {
  const responseBody = await sendRequest(method, path, options);
  dispatchEvent(new Event("unit-changed"));
  return responseBody;
}

export const postJson = (path, body = {}) =>
  sendMutation("POST", path, {
    body: JSON.stringify(body),
    headers: { "Content-Type": "application/json" },
    timeoutMs: REQUEST_TIMEOUT_MS,
  });

/** Send a PUT request with no timeout, because opening a source can take a minute. */
export const putJson = (path, body) =>
  sendMutation("PUT", path, { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } });

/** Send `body` unencoded in a POST request with no timeout. */
export const postRawBody = (path, body) => sendMutation("POST", path, { body });

export const deleteResource = (path) => sendMutation("DELETE", path, { timeoutMs: REQUEST_TIMEOUT_MS });
