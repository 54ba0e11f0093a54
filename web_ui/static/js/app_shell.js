// The application shell around every view: navigation tabs, source status badge and fault banners.

import { IS_PROJECTOR } from "./api.js";
import { appState } from "./app_state.js";
import { createSvg, h, updateChildren } from "./dom.js";

const TABS = [
  ["results", "Results", "M2 18c3 0 3-12 5.5-12S9 15 12 15s2-6 4.5-6S18 18 22 18"],
  ["measure", "Measure", "M12 2v4M12 18v4M2 12h4M18 12h4M12 5a7 7 0 1 0 .01 0M12 11a1 1 0 1 0 .01 0"],
  ["tests", "Tests", "M8 6h13M8 12h13M8 18h13M3.5 6h.01M3.5 12h.01M3.5 18h.01"],
  ["monitoring", "Monitoring", "M3 3v18h18M7 9l4 2 3-3 6 7"],
  ["unit", "Unit", "M6 6h12v12H6zM10 2v4M14 2v4M10 18v4M14 18v4M2 10h4M2 14h4M18 10h4M18 14h4"],
];
const MICROPHONE_TAB = ["microphone", "Microphone", "M12 2a3 3 0 0 0-3 3v6a3 3 0 0 0 6 0V5a3 3 0 0 0-3-3M5 11a7 7 0 0 0 14 0M12 18v4"];
const CLASS_ICON_PATH = "M9 3h6M10 3v6L4 20h16L14 9V3M7 15h10";
const PARENT_VIEWS = { new: "tests", compare: "tests", inspection: "tests", details: "tests", setup: "unit" };
const SOURCE_VIEWS = ["measure", "new", "setup", "unit"];

export const SOURCE_STATES = {
  none: ["No source", ""],
  starting: ["Starting", "warn"],
  running: ["Ready", "good"],
  finished: ["Replay done", ""],
  failed: ["Source fault", "bad"],
};

function listTabs() {
  const hasMonitoringData = appState.status?.monitoring || appState.status?.monitoring_stopped;
  const isShown = { monitoring: Boolean(hasMonitoringData || appState.isOperator), unit: !appState.isPupil && !IS_PROJECTOR };
  const tabs = TABS.filter(([name]) => isShown[name] ?? true);
  if (appState.isPupil) return [["class", "Lab", CLASS_ICON_PATH], ...tabs, MICROPHONE_TAB];
  if (appState.hasClassroom) return [["class", "Class", CLASS_ICON_PATH], ...tabs];
  // Without a hardware source, the microphone is the quickest way to a real measurement.
  const hasNoHardware = appState.status?.demo || appState.status?.health.source === "none";
  return appState.isOperator && hasNoHardware ? [...tabs, MICROPHONE_TAB] : tabs;
}

export function renderShell(viewName) {
  const tabs = listTabs();
  const activeTab = PARENT_VIEWS[viewName] ?? viewName;
  updateChildren(document.querySelector("nav"), [tabs, activeTab], () =>
    tabs.map(([name, label, iconPath]) =>
      h(
        "a",
        { href: `#/${name}`, "data-key": name, "aria-current": name === activeTab && "page" },
        createSvg("svg", { viewBox: "0 0 24 24", "aria-hidden": "true" }, createSvg("path", { d: iconPath })),
        label,
      ),
    ),
  );

  const [label, severity] = !appState.isOnline
    ? ["Offline", "bad"]
    : (SOURCE_STATES[appState.status?.health.source] ?? [appState.canView ? "Connecting" : "Locked", ""]);
  const statusBadge = document.getElementById("source");
  // Other views may display real recordings, which must not be labelled as simulated.
  const demoLabel = SOURCE_VIEWS.includes(viewName) ? "Simulator" : "Demo unit";
  statusBadge.className = `pill ${severity}`;
  statusBadge.textContent = appState.status?.demo && severity === "good" ? demoLabel : label;
  if ((appState.isPupil || IS_PROJECTOR) && severity === "good") statusBadge.textContent = appState.status.device;

  const faults = listFaults();
  updateChildren(document.getElementById("faults"), faults, () =>
    faults.map(([severity, text]) => h("p", { class: `banner ${severity}` }, text)),
  );
}

/** Return the current faults as [severity class, message] pairs. */
function listFaults() {
  if (!appState.isOnline) return [["bad", "The unit does not answer, so what you see may be old. Trying again…"]];
  const health = appState.status?.health;
  if (!health) return [];
  const sourceError = health.source_error || (health.source === "failed" ? "The source has failed." : null);
  const errors = [sourceError, health.mqtt === "failed" && health.mqtt_detail].filter(Boolean);
  return [...errors.map((error) => ["bad", error]), ...health.problems.map((problem) => ["warn", problem])];
}
