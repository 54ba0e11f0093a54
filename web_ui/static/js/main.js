// Entry point and hash router. A view factory takes the route's ids and returns { element, refresh }.

import { IS_PROJECTOR, setToken } from "./api.js";
import { renderShell } from "./app_shell.js";
import { appState, coalesceCalls, refreshSession, startPolling } from "./app_state.js";
import { destroyCharts } from "./charts.js";
import { setChildren } from "./dom.js";
import { createClassroomView } from "./views/classroom.js";
import { createCompareView } from "./views/compare.js";
import { createDetailsView } from "./views/details.js";
import { createInspectionView } from "./views/inspection.js";
import { createMeasureView } from "./views/measure.js";
import { createMicrophoneView } from "./views/microphone.js";
import { createMonitoringView } from "./views/monitoring.js";
import { createNewTestView } from "./views/new_test.js";
import { createResultsView } from "./views/results.js";
import { createSetupView } from "./views/setup.js";
import { createTestsView } from "./views/tests.js";
import { createLockedView, createUnitView } from "./views/unit.js";

const VIEW_FACTORIES = new Map([
  ["results", createResultsView],
  ["measure", createMeasureView],
  ["tests", createTestsView],
  ["new", createNewTestView],
  ["compare", createCompareView],
  ["inspection", createInspectionView],
  ["details", createDetailsView],
  ["monitoring", createMonitoringView],
  ["unit", createUnitView],
  ["setup", createSetupView],
  ["class", createClassroomView],
  ["microphone", createMicrophoneView],
]);

const mainElement = document.querySelector("main");
let activeView = { key: null, refresh: () => {} };

/** Store the token from the URL fragment, which servers do not log, and clear the fragment. Return whether there was one. */
function consumeUrlToken() {
  if (!/^#(token|viewer)=/.test(location.hash)) return false;
  setToken(location.hash);
  history.replaceState(null, "", location.pathname);
  return true;
}

function isViewAvailable(viewName) {
  if (viewName === "unit" || viewName === "setup") return !appState.isPupil && !IS_PROJECTOR;
  return viewName === "class" ? appState.hasClassroom : VIEW_FACTORIES.has(viewName);
}

/** Return [view name, ids] for the URL fragment, or the default view if the name is unknown. */
function parseRoute() {
  const [viewName, ...routeIds] = location.hash.slice(2).split("/");
  if (isViewAvailable(viewName)) return [viewName, routeIds.filter((segment) => /^\d+$/.test(segment))];
  if (appState.hasClassroom) return ["class", []];
  const isMonitoring = appState.status?.monitoring && !appState.status.simulated_year;
  return [isMonitoring && appState.status.current_test_id === null ? "monitoring" : "results", []];
}

function renderRoute() {
  const [viewName, routeIds] = parseRoute();
  renderShell(viewName);
  if (appState.canView && !appState.status) return;
  // The teacher can switch the projected workspace, and a workspace's source, while a view is open.
  const workspaceKey = (appState.isPupil || IS_PROJECTOR) && [appState.status?.device, !appState.status?.demo];
  const viewKey = JSON.stringify([viewName, routeIds, appState.isOperator, appState.canView, workspaceKey]);
  if (viewKey !== activeView.key) {
    appState.isMeasuring = false;
    destroyCharts();
    const view = (appState.canView ? VIEW_FACTORIES.get(viewName) : createLockedView)(...routeIds);
    setChildren(mainElement, view.element);
    if (activeView.key) mainElement.focus({ preventScroll: true });
    scrollTo(0, 0);
    activeView = { key: viewKey, refresh: coalesceCalls(view.refresh) };
  }
  if (appState.isOnline) activeView.refresh();
}

addEventListener("hashchange", async () => {
  if (consumeUrlToken()) await refreshSession();
  renderRoute();
});
consumeUrlToken();
startPolling(renderRoute);
