// Shared application state, updated by polling the server's status. An unchanged revision costs a 304; no request is held open.

import { ApiError, fetchSession, getJson, IS_PROJECTOR } from "./api.js";
import { showToast } from "./widgets.js";

const POLL_INTERVAL_MS = 1000;
const FAST_POLL_INTERVAL_MS = 120; // for the operator, who waits for each hit's check result
const PUPIL_POLL_INTERVAL_MS = 2000; // thirty pages share the unit
const PUPIL_FAST_POLL_INTERVAL_MS = 500;
const FAST_POLL_DURATION_MS = 3000;
const STATUS_TIMEOUT_MS = 5000;

// `isOperator` is also true for a pupil, who operates a workspace.
export const appState = {
  status: null,
  catalogue: null,
  isOperator: false,
  isPupil: false,
  canView: true,
  isOnline: true,
  isMeasuring: false,
};

let interruptSleep = () => {};
let fastPollDeadlineMs = 0;
let failedPollCount = 0;
let needsRefresh = false;

export async function refreshSession() {
  const session = await fetchSession();
  const isPupil = session.workspace && !IS_PROJECTOR;
  if (!session.may_look || isPupil !== appState.isPupil) appState.status = appState.catalogue = null;
  if (appState.isPupil && !isPupil && !session.operator) {
    showToast("Your workspace has expired, or the teacher deleted it.");
    location.hash = "#/class"; // the open view would otherwise show the unit's data as the pupil's
  }
  Object.assign(appState, {
    isOperator: (session.operator && !IS_PROJECTOR) || isPupil,
    isPupil,
    canView: session.may_look,
    isPrivate: session.private,
    hasClassroom: session.classroom && !IS_PROJECTOR,
  });
  document.body.classList.toggle("operator", appState.isOperator);
  document.body.classList.toggle("pupil", isPupil);
}

/** Refresh the session after its token has changed, and poll at once. */
export async function reloadSession() {
  await refreshSession();
  dispatchEvent(new Event("unit-changed"));
}

function getPollIntervalMs() {
  if (!appState.isOnline || document.hidden) return POLL_INTERVAL_MS;
  const isAwaitingChange = performance.now() < fastPollDeadlineMs;
  if (appState.isPupil && appState.status?.demo) return isAwaitingChange ? PUPIL_FAST_POLL_INTERVAL_MS : PUPIL_POLL_INTERVAL_MS;
  return appState.isMeasuring || isAwaitingChange ? FAST_POLL_INTERVAL_MS : POLL_INTERVAL_MS;
}

/** Poll indefinitely, and call `onChange` whenever the status, connection or session changes. */
export async function startPolling(onChange) {
  addEventListener("unit-changed", () => {
    fastPollDeadlineMs = performance.now() + FAST_POLL_DURATION_MS;
    interruptSleep();
  });
  document.addEventListener("visibilitychange", () => interruptSleep());
  for (let previousSnapshot; ;) {
    if (!document.hidden || !appState.status) await pollStatus();
    const snapshot = JSON.stringify([appState.status, appState.isOnline, appState.canView, appState.isOperator]);
    if (snapshot !== previousSnapshot || needsRefresh) {
      needsRefresh = false;
      onChange();
    }
    previousSnapshot = snapshot;
    await new Promise((resolve) => {
      interruptSleep = resolve;
      setTimeout(resolve, getPollIntervalMs());
    });
  }
}

async function pollStatus() {
  try {
    if (!appState.status || failedPollCount) await refreshSession();
    if (appState.canView) {
      const status = await getJson("status", {}, STATUS_TIMEOUT_MS);
      const hasSourceChanged = !status.demo !== !appState.status?.demo;
      if (!appState.catalogue || failedPollCount || hasSourceChanged) appState.catalogue = await getJson("catalogue");
      appState.status = status;
    }
    failedPollCount = 0;
  } catch {
    failedPollCount += 1;
  }
  appState.isOnline = failedPollCount < 2; // tolerate a single dropped request
}

/** Return a function that runs `task` without overlap. Calls during a run are coalesced into one further run. */
export function coalesceCalls(task) {
  let isRunning = false;
  let isPending = false;
  return async () => {
    isPending = true;
    if (isRunning) return;
    isRunning = true;
    while (isPending) {
      isPending = false;
      await task().catch(handleTaskError);
    }
    isRunning = false;
  };
}

function handleTaskError(error) {
  if (!(error instanceof ApiError)) reportError(error);
  else if (error.status === 0) {
    needsRefresh = true; // network error: refresh after the next poll
  } else if (error.status !== 404) showToast(error.message); // a deleted resource disappears with the next revision
}
