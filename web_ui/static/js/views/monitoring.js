// View of a monitored structure: condition, trends and alarms.

import { API_ROOT, getJson, postJson } from "../api.js";
import { appState, coalesceCalls } from "../app_state.js";
import { h, updateChildren } from "../dom.js";
import { formatFixed, formatSigned } from "../format.js";
import { createConditionSections } from "../monitoring/condition.js";
import { createPropertyTables } from "../monitoring/property_tables.js";
import { createLogRows, createRecordsCard } from "../monitoring/records.js";
import { createMonitoringSetupCard } from "../monitoring/setup_form.js";
import { createTrendCards } from "../monitoring/trend_cards.js";
import { createButton, createCard, createCells, createLink, createNote, createTable, requestConfirmation } from "../widgets.js";
import { createHealthCard } from "./unit.js";

const SIMULATED_EVENTS = [
  ["crack", "Crack it"],
  ["frost", "Bring a frost"],
  ["repair", "Repair it"],
  ["wait", "Wait a week"],
];

export function createMonitoringView() {
  const element = h("div");
  let subview;
  // Monitoring can be started or stopped while this view is open.
  async function refreshView() {
    const { monitoring: isMonitoring, monitoring_stopped: isStopped, simulated_year: isSimulated } = appState.status;
    updateChildren(element, [isMonitoring, isStopped, isSimulated], () => {
      subview = isMonitoring || isStopped ? createHistoryView(isSimulated, isStopped) : createInactiveView();
      return subview.element;
    });
    await subview.refresh();
  }
  return { element, refresh: refreshView };
}

function createInactiveView() {
  const setupCard = createMonitoringSetupCard();
  const text =
    "Left on a structure, a unit measures by itself, learns what the weather does, and raises an alarm for any other lasting shift.";
  return {
    element: h(
      "div",
      { class: "stack" },
      h("h1", {}, "Monitoring"),
      h("p", { class: "banner" }, `This unit is not monitoring. ${text}`),
      setupCard.element,
    ),
    refresh: async () => appState.isOperator && setupCard.element.hidden && setupCard.open(),
  };
}

function createHistoryView(isSimulated, isStopped) {
  let periodDays = null;
  let alarms = [];
  const sections = { banner: h("div", { class: "stack" }), summary: h("div", { class: "card" }), notes: h("div", { class: "stack" }) };
  const [modeTableBox, simulationControls] = [h("div"), h("div", { class: "row operator-only" })];
  const alarmList = h("ul", { class: "list shift-log", id: "alarms", tabindex: 0, "aria-label": "Alarms and notices" });
  const [healthCard, recordsCard, setupCard] = [createHealthCard(), createRecordsCard(), createMonitoringSetupCard()];
  const loadTrends = coalesceCalls(async () => trendCards.render(await getJson("monitoring/trends", { days: periodDays }), alarms));
  const trendCards = createTrendCards((newPeriodDays) => {
    periodDays = newPeriodDays;
    loadTrends();
  });

  async function relearnBaseline() {
    const detail =
      "The structure as it is now becomes the healthy one, and no alarm is raised until the new baseline is learnt. The history stays.";
    if (await requestConfirmation("Learn a new baseline?", detail, "Relearn")) await postJson("monitoring/relearn");
  }

  async function toggleSetup() {
    if (setupCard.element.hidden) await setupCard.open();
    else setupCard.element.hidden = true;
    setupCard.element.scrollIntoView({ block: "nearest" });
  }

  async function simulateEvent(event) {
    await postJson("monitoring/simulate", { event });
    trendCards.selectPeriod(31);
  }

  async function refreshOverview() {
    const overview = await getJson("monitoring");
    const alarmLog = await getJson("monitoring/alarms");
    ({ alarms } = alarmLog);
    for (const [name, [data, createChildren]] of Object.entries(createConditionSections(overview, alarms))) {
      updateChildren(sections[name], data, createChildren);
    }
    updateChildren(modeTableBox, [overview.modes, overview.sensors], () => [
      createTrackedModeTable(overview.modes),
      createPropertyTables(overview),
    ]);
    updateChildren(alarmList, alarmLog, () => createLogRows(alarms, alarmLog.notices));
    updateChildren(simulationControls, overview.controls, () =>
      SIMULATED_EVENTS.map(([event, label]) =>
        createButton(label, () => simulateEvent(event), { disabled: !overview.controls.includes(event) }),
      ),
    );
    trendCards.trendCard.hidden = !overview.measurements;
    healthCard.render();
    loadTrends();
    recordsCard.refresh();
    if (isStopped && appState.isOperator && setupCard.element.hidden) await setupCard.open();
  }

  const actions = h(
    "div",
    { class: "row" },
    !isSimulated && !isStopped && createButton("Measure now", () => postJson("monitoring/measure"), { class: "operator-only" }),
    createButton("Relearn", relearnBaseline, { class: "operator-only" }),
    !isStopped && createButton("Set up", toggleSetup, { class: "operator-only unit-only" }),
    createLink("History (CSV)", `${API_ROOT}/monitoring/history.csv`, { download: true }),
  );
  const simulationCard =
    isSimulated &&
    createCard(
      "A simulated bridge",
      { id: "simulation", class: "stack" },
      simulationControls,
      createNote(
        "A year of simulated frequencies, with seasons and frosts, has gone through the real detector. Each button plays the next days. A frost moves the modes further than a crack, yet only the crack raises an alarm.",
      ),
    );
  const element = h(
    "div",
    { class: "stack" },
    h("h1", {}, "Monitoring"),
    isStopped && h("p", { class: "banner warn" }, "This unit is not monitoring. What follows is its history."),
    h("div", { class: "pair even stretch", id: "state" }, sections.banner, simulationCard || sections.summary),
    sections.notes,
    trendCards.trendCard,
    actions,
    setupCard.element,
    h(
      "div",
      { class: "cards" },
      h(
        "div",
        { class: "stack" },
        createCard("Alarms and notices", {}, alarmList),
        createCard("Tracked modes", { id: "tracked" }, modeTableBox),
      ),
      h("div", { class: "stack" }, trendCards.temperatureCard, recordsCard.element, isSimulated && sections.summary),
    ),
    !isSimulated && healthCard.element,
  );
  return { element, refresh: refreshOverview };
}

function createTrackedModeTable(modes) {
  if (!modes.length) return h("p", { class: "placeholder" }, "None yet.");
  const formatModeName = ({ name, seen: isDetected, vanished: hasVanished }) =>
    isDetected ? name : `${name} (${hasVanished ? "vanished" : "missed"})`;
  const formatTrackedFrequency = (frequencyHz) => formatFixed(frequencyHz, frequencyHz < 20 ? 3 : 2);
  const rows = modes.map((mode) =>
    h(
      "tr",
      {},
      createCells(
        formatModeName(mode),
        formatTrackedFrequency(mode.frequency_hz),
        formatTrackedFrequency(mode.expected_hz),
        formatSigned(mode.shift_percent, 2),
        formatFixed(mode.detectable_shift_percent, 2),
      ),
    ),
  );
  return [
    createTable(["Mode", "Now, Hz", "Expected, Hz", "Shift, %", "Detectable, %"], rows),
    createNote("Detectable is the smallest sudden fall that would be noticed, as typical of the last week."),
  ];
}
