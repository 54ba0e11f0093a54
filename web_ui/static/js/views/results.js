// View of one test's results, updated as hits arrive.

import { API_ROOT, getJson, postJson } from "../api.js";
import { appState } from "../app_state.js";
import { h, setChildren, updateChildren } from "../dom.js";
import { formatCount, formatMaterialName, formatPointProgress } from "../format.js";
import { createRepeatButton } from "../plan/repeat.js";
import { createBandStatisticsCard } from "../results/band_statistics_card.js";
import { createDemoControls } from "../results/demo_controls.js";
import { createBandsCard, createDownloadsCard, createHitsCard, createStiffnessCard } from "../results/detail_cards.js";
import { createMacCard } from "../results/mac_card.js";
import { createMaterialCard } from "../results/material_card.js";
import { createModeOverrides } from "../results/mode_overrides.js";
import { createModeTable } from "../results/mode_table.js";
import { createModelOrderCard } from "../results/model_order_card.js";
import { createOverviewCards } from "../results/overview_cards.js";
import { createResponseCard } from "../results/response_card.js";
import { createShapeCard } from "../results/shape_card.js";
import { findMinBy } from "../results/spectrum_markers.js";
import { createButton, createEmptyState, createLink, createPageHeading } from "../widgets.js";

const MODE_MATCH_TOLERANCE = 0.01; // relative frequency change between consecutive results
const SEEK_MATCH_TOLERANCE = 0.05; // relative distance between the requested and the identified frequency
const MAX_EXPANDED_WARNINGS = 2;

const isFlexibleMode = (mode) => mode.kind !== "support";

export function createResultsView(testReference = "current") {
  let summary = null;
  let summaryTag = null;
  let selectedIndex = 0;
  let zoomedPreset = null;
  let isAwaitingDemoResult = false;

  const heading = createPageHeading();
  const noticeBox = h("div", { class: "stack" });
  function handleDemoRequest() {
    isAwaitingDemoResult = true;
  }
  const demoControls =
    appState.status.demo && testReference === "current" ? createDemoControls(zoomToClosestModes, handleDemoRequest) : null;
  const modeTable = createModeTable((index) => {
    selectMode(index);
    if (!shapeCard.element.hidden) shapeCard.element.scrollIntoView({ block: "nearest" });
  });
  const shapeCard = createShapeCard(testReference, (step) =>
    selectMode((selectedIndex + step + summary.modes.length) % summary.modes.length),
  );
  const overrides = createModeOverrides(renderOverrides);
  const responseCard = createResponseCard(testReference, overrides, selectMode, demoControls?.element);
  const modelOrderCard = createModelOrderCard(overrides, (candidate) => {
    responseCard.setSelection(candidate);
    responseCard.element.scrollIntoView({ block: "nearest" });
  });
  const [overviewCards, stiffnessCard, hitsCard] = [[createMacCard(), ...createOverviewCards()], createStiffnessCard(), createHitsCard()];
  const [bandsCard, downloadsCard] = [createBandsCard(), createDownloadsCard()];
  const statisticsCard = createBandStatisticsCard(testReference);
  const materialCard = createMaterialCard(testReference, statisticsCard);
  const modesSection = h("div", { class: "pair" }, shapeCard.element, modeTable.element);
  const body = h(
    "div",
    { class: "stack", hidden: true },
    modesSection,
    responseCard.element,
    h(
      "div",
      { class: "cards" },
      overviewCards.map((card) => card.element),
    ),
    materialCard.element,
    statisticsCard.element,
    modelOrderCard.element,
    hitsCard.element,
    h("div", { class: "cards" }, stiffnessCard.element, bandsCard.element, downloadsCard.element),
  );

  function renderOverrides() {
    overrides.render(summary);
    responseCard.renderOverrides();
    modelOrderCard.renderOverrides();
  }

  function selectMode(index) {
    selectedIndex = index;
    modeTable.selectRow(index);
    responseCard.setSelection(summary.modes[index]);
    if (summary.modes.length && !shapeCard.element.hidden) shapeCard.render(summary.modes[index], summary);
  }

  function zoomToClosestModes() {
    if (zoomedPreset === appState.status.demo.preset || summary.modes.length < 2) return;
    zoomedPreset = appState.status.demo.preset;
    const frequencyRatios = summary.modes.slice(1).map((mode, index) => mode.frequency_hz / summary.modes[index].frequency_hz);
    selectMode(frequencyRatios.indexOf(Math.min(...frequencyRatios)));
    responseCard.zoomToSelection();
  }

  function renderSummary(newSummary, test) {
    // Discard the selection of a support mode that was selected only because there was no flexible mode.
    const [previousMode, previousSelection] =
      summary?.modes.length && !summary.modes.some(isFlexibleMode) ? [] : [summary?.modes[selectedIndex], responseCard.getSelection()];
    summary = newSummary;
    body.hidden = !summary.accepted_hits && !summary.rejected.length;
    modesSection.hidden = !summary.modes.length;
    shapeCard.element.hidden = summary.places.length === 1 && summary.channels.length === 1; // a single value has no shape
    modesSection.className = shapeCard.element.hidden ? "" : "pair";
    responseCard.element.hidden = modelOrderCard.element.hidden = !summary.accepted_hits;
    modeTable.render(summary.modes, shapeCard.element.hidden);
    responseCard.render(summary, test);
    for (const card of [...overviewCards, stiffnessCard, modelOrderCard, hitsCard]) card.render(summary);
    const selection = restoreSelection(previousSelection, summary);
    const mode = selection?.number ? selection : (findMatchingPeak(previousMode, summary.modes) ?? summary.modes.find(isFlexibleMode));
    selectMode(mode ? mode.number - 1 : 0);
    if (selection && selection !== mode) responseCard.setSelection(selection);
  }

  async function refreshView() {
    const test = await getJson(`tests/${testReference}`).catch((error) => {
      if (error.status !== 404 || testReference === "current") throw error;
    });
    if (!test) {
      body.hidden = heading.element.hidden = true;
      return setChildren(noticeBox, createEmptyState("This test is gone", "It has been deleted.", createLink("All tests", "#/tests")));
    }
    if (demoControls) {
      demoControls.element.hidden = test.id !== null && !test.simulated;
      demoControls.render(appState.status.demo, test);
    }
    // Keep the previous result while the demo measures the changed plate, so that the slider does not move.
    const isRemeasuring = isAwaitingDemoResult && (test.analysing || test.next_point !== null);
    overrides.setTest(test);
    if (test.result_tag !== summaryTag && !isRemeasuring) {
      renderSummary(await getJson(`tests/${testReference}/summary`), test);
      summaryTag = test.result_tag;
      isAwaitingDemoResult = false;
    }
    renderOverrides();
    materialCard.render(test, summary);
    bandsCard.render(test);
    downloadsCard.render(test);
    heading.element.hidden = test.id === null && body.hidden;
    heading.setTitle(test.plan.name, describeTest(test, summary), test.analysing || isRemeasuring, test.simulated && "Simulated");
    heading.setActions([test.id, test.plan, test.next_point === null, appState.status.current_test_id], () => createTestActions(test));
    updateChildren(noticeBox, [summaryTag, test.analysing, appState.status.health.source], () => createNotices(test, summary));
  }

  return { element: h("div", { class: "stack" }, heading.element, noticeBox, body), refresh: refreshView };
}

/** Return the peak nearest in frequency to `previousPeak` within the relative `tolerance`, or null. */
function findMatchingPeak(previousPeak, peaks, tolerance = MODE_MATCH_TOLERANCE) {
  const getRelativeShift = (peak) => Math.abs(peak.frequency_hz / previousPeak?.frequency_hz - 1);
  return findMinBy(
    peaks.filter((peak) => getRelativeShift(peak) < tolerance),
    getRelativeShift,
  );
}

/** Return the selection in a new result. A plain frequency matches a mode kept by the user, within SEEK_MATCH_TOLERANCE. */
function restoreSelection(previousPeak, { modes, candidates }) {
  if (previousPeak && !previousPeak.number && !previousPeak.reason) {
    return (
      findMatchingPeak(
        previousPeak,
        modes.filter((mode) => mode.kept_by_user),
        SEEK_MATCH_TOLERANCE,
      ) ?? previousPeak
    );
  }
  return findMatchingPeak(previousPeak, [...modes, ...candidates]);
}

function describeTest({ plan, skipped }, summary) {
  const skippedCount = skipped.filter((name) => !summary.points.includes(name)).length;
  const hasUnmeasuredPoints = plan.points.length > summary.points.length;
  return [
    formatCount(summary.modes.length, "mode"),
    hasUnmeasuredPoints
      ? formatPointProgress(summary.points.length, plan.points.length, skippedCount)
      : formatCount(summary.points.length, "point"),
    formatCount(summary.accepted_hits, "hit") + (summary.rejected_hits ? ` used, ${summary.rejected_hits} left out` : ""),
    plan.size_mm && `${[...plan.size_mm, plan.thickness_mm].filter(Boolean).join(" × ")} mm`,
    plan.material?.name && formatMaterialName(plan.material.name),
  ];
}

function createTestActions(test) {
  const isCurrent = test.id === appState.status.current_test_id;
  const resumeTest = async () => {
    await postJson(`tests/${test.id}/resume`);
    location.hash = "#/measure";
  };
  return [
    !isCurrent && test.id !== null && createButton("Resume", resumeTest, { class: "operator-only" }),
    isCurrent && test.next_point !== null
      ? createLink("Go on measuring", "#/measure")
      : createRepeatButton(test.plan, appState.status.demo && isCurrent ? "Tap it yourself" : undefined),
    createLink("New test", "#/new", { class: "button operator-only" }),
    test.id !== null && createLink("Details", `#/details/${test.id}`),
    createLink("Report", `${API_ROOT}/tests/${test.id ?? "current"}/report.html`, { class: "button primary", target: "_blank" }),
  ];
}

function createNotices(test, summary) {
  const warnings = summary.warnings.map((warning) => h("p", { class: "banner warn" }, warning));
  if (warnings.length > MAX_EXPANDED_WARNINGS + 1) {
    const collapsedWarnings = warnings.splice(MAX_EXPANDED_WARNINGS);
    warnings.push(
      h("details", {}, h("summary", {}, `${collapsedWarnings.length} more warnings`), h("div", { class: "stack" }, collapsedWarnings)),
    );
  }
  if (summary.modes.length) return warnings;
  if (test.analysing) return createEmptyState("Analysing", "The modes will appear here in a moment.");
  if (summary.accepted_hits) {
    return [
      warnings,
      createEmptyState("No mode found", "Nothing in the analysed range stands out from the noise. Try other bands, or more hits."),
    ];
  }
  const isSourceActive = ["running", "starting"].includes(appState.status.health.source);
  return [
    warnings,
    createEmptyState(
      "No modes yet",
      isSourceActive
        ? "Tap the structure and its modes appear here. For shapes, plan a test with a grid of points."
        : "Upload recordings to see their modes.",
      test.id === null
        ? createLink("New test", "#/new", { class: "button primary operator-only" })
        : createLink("Measure", "#/measure", { class: "button primary" }),
      createLink("Use my microphone", "#/microphone", { class: "button operator-only" }),
      !isSourceActive && createLink("Set up a source", "#/setup", { class: "button operator-only" }),
      createLink("Earlier tests and uploads", "#/tests"),
    ),
  ];
}
