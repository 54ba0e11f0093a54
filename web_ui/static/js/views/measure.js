// View that guides a roving hammer or roving sensor test through its points and directions.

import { getJson, postJson } from "../api.js";
import { appState } from "../app_state.js";
import { h, setChildren, updateChildren } from "../dom.js";
import { formatCount, formatFixed, formatPointName, formatPointProgress, formatSignificant } from "../format.js";
import { createGeometryDrawing, createLegend } from "../geometry_drawing.js";
import { createHitCharts } from "../measure/hit_charts.js";
import { createHitStatusBanner } from "../measure/hit_status.js";
import { createStepControls } from "../measure/step_controls.js";
import { formatDirection, getNextDirection, getRequiredHitCount } from "../plan/directions.js";
import { createRepeatButton } from "../plan/repeat.js";
import {
  createActionHandler,
  createButton,
  createCard,
  createEmptyState,
  createLink,
  createNote,
  createPageHeading,
  createSegmentedControl,
  setSelectOptions,
} from "../widgets.js";

const TAP_STYLES = [
  ["good", "Good"],
  ["hard", "Too hard"],
  ["soft", "Too soft"],
  ["double", "Bounce"],
];
const MAX_CHIP_COUNT = 12; // more would push the hit charts off a phone screen

export function createMeasureView() {
  let test = null;
  let lastOpenTest = null;
  let tapStyle = "good";
  let latestHitId = null;
  const isSimulated = appState.status.demo !== null;

  const heading = createPageHeading();
  const instructionBox = h("div", { class: "guide", id: "guide" });
  const progressBar = h("progress", { "aria-label": "Points done" });
  const hitStatus = createHitStatusBanner();
  const hitCharts = createHitCharts();
  const pointSelect = h("select", { onchange: () => renderSelection() });
  const drawing = createGeometryDrawing(createActionHandler(selectPoint));
  const postCommand = (name, body) => postJson(`tests/${test.id}/${name}`, body);
  const stepControls = createStepControls(postCommand, pointSelect);
  const tapButton = createButton("Tap the lit point", () => simulateTap(test.next_point), { class: "primary" });
  const completeButton = createButton("Complete the grid", () => postJson("demo/complete"));
  const legendBox = h("div");

  const controls = h(
    "section",
    { class: "card stack controls operator-only", "aria-label": "Controls" },
    stepControls.createElements(appState.isOperator && hitStatus.soundToggle),
    isSimulated &&
      h(
        "div",
        { class: "demo stack" },
        createNote("The structure is simulated: tap the drawing to strike it. Try a bad hit, too."),
        createSegmentedControl("Kind of tap", TAP_STYLES, tapStyle, (style) => {
          tapStyle = style;
        }).element,
        h("div", { class: "row" }, tapButton, completeButton),
      ),
  );
  const chipBox = h("p", { class: "row chips" });
  const modesCard = createCard("Modes so far, Hz", { id: "found" }, chipBox, !appState.isOperator && hitStatus.soundToggle);
  const body = h(
    "div",
    { class: "stack measuring", hidden: true },
    heading.element,
    h(
      "div",
      { class: "bench" },
      hitStatus.element,
      h("section", { class: "card board", "aria-label": "Structure" }, instructionBox, progressBar, drawing.element, legendBox),
      h("div", { class: "stack side" }, controls, modesCard),
    ),
    hitCharts.element,
  );
  const noSourceBanner = h(
    "p",
    { class: "banner warn", id: "deaf", hidden: true },
    "This unit has no converter, so it hears no tap. Set [source] in its configuration, or upload recordings under Tests.",
  );
  const resumeButton = createButton("Resume the last test", () => postJson(`tests/${lastOpenTest.id}/resume`), {
    class: "operator-only",
    hidden: true,
  });
  const emptyState = createEmptyState(
    "No test is running",
    "Plan a test, and this view guides the hammer from point to point.",
    createLink("New test", "#/new", { class: "button primary operator-only" }),
    resumeButton,
    createLink("Earlier tests", "#/tests"),
  );
  emptyState.hidden = true;

  const findPoint = (name) => test.plan.points.find((point) => point.name === name);
  const getHitCount = (name) => test.accepted.find(({ point }) => point === name)?.hits ?? 0;

  const getPointDirection = (name) => getNextDirection(test.plan, findPoint(name), getHitCount(name));
  const simulateTap = (name) => postJson("demo/tap", { x_mm: 0, y_mm: 0, point: name, style: tapStyle });

  async function selectPoint(name) {
    if (!appState.isOperator) return;
    if (isSimulated) return simulateTap(name);
    pointSelect.value = name;
    renderSelection();
  }

  function renderSelection() {
    const point = findPoint(pointSelect.value);
    stepControls.render(test, point?.directions.length > 1 ? formatDirection(point, "along", getPointDirection(point.name)) : "");
    drawGeometry();
  }

  function drawGeometry() {
    drawing.render(test.plan, (name) => {
      const progress = getHitCount(name) / getRequiredHitCount(test.plan, findPoint(name));
      const state = name === test.next_point ? "next" : test.skipped.includes(name) ? "skipped" : progress >= 1 ? "done" : "";
      const direction = state === "next" ? getPointDirection(name) : null;
      return { direction, state: name === pointSelect.value && appState.isOperator && !isSimulated ? `${state} picked` : state, progress };
    });
  }

  /** Return [instruction, detail] for the next hit. */
  function getInstructions() {
    const { points, hits_per_point: hitsPerPoint, roving, sensor: referencePoint } = test.plan;
    const point = findPoint(test.next_point);
    if (!points.length) return ["Tap anywhere", "This test has no plan, so every hit counts."];
    if (!point) return ["All points are done", "Redo any point, or go on to the results."];
    const coordinateTexts = [...(points.some((planPoint) => planPoint.z_mm) ? "xyz" : "xy")]
      .filter((axis) => point[`${axis}_mm`] !== null)
      .map((axis) => `${axis} ${formatSignificant(point[`${axis}_mm`])} mm`);
    const formatLocation = (targetPoint, preposition, direction) =>
      formatPointName(targetPoint.name) + (direction ? ` ${formatDirection(targetPoint, preposition, direction)}` : "");
    const direction = getPointDirection(point.name);
    const detail = [
      hitsPerPoint > 1 && `Hit ${(getHitCount(point.name) % hitsPerPoint) + 1} of ${hitsPerPoint}`,
      ...coordinateTexts,
      roving === "sensor" &&
        `then tap ${referencePoint ? formatLocation(referencePoint, "along", referencePoint.directions[0]) : "the same place as before"}`,
    ];
    return [
      roving === "sensor" ? `Sensor to ${formatLocation(point, "facing", direction)}` : `Tap ${formatLocation(point, "along", direction)}`,
      detail.filter(Boolean).join(" · "),
    ];
  }

  async function refreshView() {
    test = await getJson("tests/current");
    body.hidden = test.id === null;
    emptyState.hidden = !body.hidden;
    appState.isMeasuring = appState.isOperator && !body.hidden;
    const isAwaitingHit = !body.hidden && test.next_point !== null;
    noSourceBanner.hidden = !isAwaitingHit || !["none", "finished"].includes(appState.status.health.source);
    hitStatus.element.hidden = !noSourceBanner.hidden; // "Ready" would be misleading without a source
    if (body.hidden) return;
    // The test may be closed while this view is open: from another browser, or for monitoring.
    lastOpenTest = test;
    resumeButton.hidden = false;
    const { points, hits_per_point: hitsPerPoint, roving } = test.plan;
    const hit = test.recent_hits[0];
    hitStatus.render(
      test,
      points.length > 0 && (test.next_point !== hit?.point || (hit?.accepted && getHitCount(hit.point) % hitsPerPoint === 0)),
    );

    const isSkipped = (point) => test.skipped.includes(point.name);
    const finishedCount = points.filter(
      (point) => getHitCount(point.name) >= getRequiredHitCount(test.plan, point) || isSkipped(point),
    ).length;
    const skippedCount = points.filter((point) => isSkipped(point) && !getHitCount(point.name)).length;
    const [instruction, detail] = getInstructions();
    const acceptedCount = test.accepted.reduce((sum, { hits: hitCount }) => sum + hitCount, 0);
    const countTexts = [
      points.length && formatPointProgress(finishedCount - skippedCount, points.length, skippedCount),
      formatCount(acceptedCount, "good hit"),
      test.rejected_hits && `${test.rejected_hits} rejected`,
    ];
    updateChildren(instructionBox, [instruction, detail], () => [h("h2", {}, instruction), createNote(detail)]);
    heading.setTitle(test.plan.name, countTexts);
    heading.setActions([test.id, test.next_point === null], () => [
      createButton("Close test", closeTest, { class: "operator-only" }),
      test.next_point === null && createRepeatButton(test.plan),
      createLink("See results", "#/results", { class: test.next_point === null ? "button primary" : "button" }),
    ]);
    Object.assign(progressBar, { max: points.length || 1, value: finishedCount, hidden: !points.length });
    setChildren(
      legendBox,
      createLegend(["next", "Next"], ["done", "Done"], ["skipped", "Skipped"], ["sensor", roving === "sensor" ? "Hammer" : "Sensor"]),
    );
    legendBox.hidden = !points.length;
    tapButton.disabled = completeButton.disabled = test.next_point === null;

    setSelectOptions(
      pointSelect,
      points.map((point) => point.name),
    );
    if (hit && hit.id !== latestHitId && findPoint(hit.point)) pointSelect.value = hit.point;
    latestHitId = hit?.id;
    renderSelection();
    updateChildren(chipBox, test.frequencies_hz, () => createFrequencyChips(test.frequencies_hz));
    hitCharts.render(test);
  }

  async function closeTest() {
    const closedTestId = test.id;
    await postCommand("close");
    location.hash = `#/results/${closedTestId}`;
  }

  return { element: h("div", { class: "stack" }, noSourceBanner, emptyState, body), refresh: refreshView };
}

function createFrequencyChips(frequenciesHz) {
  if (!frequenciesHz.length) return "None yet.";
  const hiddenCount = frequenciesHz.length - MAX_CHIP_COUNT;
  return [
    frequenciesHz.slice(0, MAX_CHIP_COUNT).map((frequencyHz) => h("span", { class: "pill" }, formatFixed(frequencyHz, 1))),
    hiddenCount > 0 && `and ${hiddenCount} more`,
  ];
}
