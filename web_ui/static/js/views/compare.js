// View that compares a test (B) with a reference (A): another test, or an uploaded file of modes.

import { API_ROOT, getJson, postRawBody } from "../api.js";
import { createAxis, createChart, createLineSeries, createScatterSeries } from "../charts.js";
import { createShapeCards } from "../compare/shape_cards.js";
import { createToleranceFields } from "../compare/tolerance_fields.js";
import { h, setChildren } from "../dom.js";
import { formatFixed, formatPointName, formatSigned } from "../format.js";
import {
  createActionHandler,
  createButton,
  createCard,
  createCells,
  createEmptyState,
  createField,
  createLink,
  createNote,
  createTable,
} from "../widgets.js";

const FAILING_STATUSES = ["shifted", "shape_differs", "missing"];
const SIGNIFICANT_SHIFT_STDS = 3;

export function createCompareView(...testIds) {
  let renderedKey = null;
  const isFileReference = testIds.length === 1;
  const refreshAfterInput = createActionHandler(() => refreshView());
  const tolerances = createToleranceFields(refreshAfterInput);
  const fileInput = h("input", { type: "file", accept: ".json,.hrma,.uff,.unv,.csv", onchange: refreshAfterInput });
  const verdict = h("div", { id: "comparison-verdict", class: "stack", role: "status" });
  const shapeCards = createShapeCards();
  const heading = h("div", { class: "heading page" });
  const pairsTable = h("div");
  const shiftChart = createChart("Shift of each mode", "tall");
  const responseChart = createChart("Both responses", "tall");
  const [responseNote, pairingNote] = [createNote(), createNote()];
  const responseCard = createCard("Response", { hidden: true }, responseChart.element, responseNote);
  const resultCards = h(
    "div",
    { class: "stack", hidden: true },
    verdict,
    h(
      "div",
      { class: "pair lopsided" },
      createCard("Modes", { id: "pairs" }, pairsTable, pairingNote),
      createCard("Shift from A to B", {}, shiftChart.element),
    ),
    shapeCards.element,
    responseCard,
  );
  const fileField = isFileReference && [
    createField("Reference file", fileInput),
    createNote("A result document, an archive, or finite-element modes as UFF (dataset 55 or 2414) or CSV."),
  ];
  const element = h(
    "div",
    { class: "stack" },
    heading,
    createCard("Limits", { class: "stack" }, fileField, tolerances.element),
    resultCards,
  );
  const renderEmptyState = () =>
    setChildren(element, createEmptyState("Nothing to compare", "Tick two tests in the list.", createLink("All tests", "#/tests")));

  async function renderResponses(tests, points) {
    const curves = [];
    for (const [testIndex, point] of (points ?? []).entries()) {
      curves.push(await getJson(`tests/${testIds[testIndex]}/response`, { point }));
    }
    const axes = new Set(curves.map((curve) => curve?.direction?.at(-1) ?? "Z"));
    responseCard.hidden = axes.size !== 1 || curves.includes(null);
    if (responseCard.hidden) return;
    responseNote.textContent = `Measured at ${formatPointName(points[0])}${points[0] === points[1] ? "" : ` of A, which is ${formatPointName(points[1])} of B`}.`;
    responseChart.render(() => ({
      x: createAxis("Frequency, Hz"),
      y: createAxis("Magnitude, dB", { maxSpan: 100 }),
      series: curves.map(({ measured }, testIndex) =>
        createLineSeries(
          measured.frequency_hz,
          measured.magnitude.map((value) => 20 * Math.log10(value)),
          testIndex ? "fitted" : "measured",
          { name: `${"AB"[testIndex]}: ${tests[testIndex].plan.name.slice(0, 40)}` },
        ),
      ),
    }));
  }

  const formatQuery = (extraQuery) => new URLSearchParams({ ...tolerances.getValues(), ...extraQuery });

  function uploadReference(extraQuery) {
    const body = new FormData();
    body.append("files", fileInput.files[0]);
    return postRawBody(`tests/${testIds[0]}/comparison?${formatQuery(extraQuery)}`, body);
  }

  async function downloadReport() {
    const url = URL.createObjectURL(new Blob([(await uploadReference({ report: true })).report], { type: "text/html" }));
    h("a", { href: url, download: "comparison.html" }).click();
    setTimeout(() => URL.revokeObjectURL(url), 60000);
  }

  function renderHeading(tests, file) {
    const names = tests.map((test) => h("a", { href: `#/results/${test.id}` }, test.plan.name));
    const [referenceName, testName] = isFileReference ? [file?.name ?? "choose a file", ...names] : names;
    const actions = isFileReference
      ? file && createButton("Report", downloadReport)
      : [
          createLink("Swap", `#/compare/${testIds[1]}/${testIds[0]}`),
          createLink("Report", `${API_ROOT}/tests/${testIds[0]}/comparison/${testIds[1]}/report.html?${formatQuery()}`, {
            target: "_blank",
          }),
        ];
    setChildren(
      heading,
      h("div", {}, h("h1", {}, "Comparison"), createNote("A, the reference: ", referenceName, " · B: ", testName)),
      h("div", { class: "row" }, actions),
    );
  }

  function renderComparison(comparison, isAnalysing) {
    const { pairs } = comparison;
    resultCards.hidden = false;
    setChildren(
      verdict,
      isAnalysing
        ? h("p", { class: "banner warn" }, "A test is still being analysed.")
        : h("p", { class: `banner ${comparison.passed ? "good" : "bad"}` }, comparison.verdict),
      comparison.warnings.length > 0 && createNote(comparison.warnings.join(" ")),
    );
    setChildren(pairsTable, createTable(["A, Hz", "B, Hz", "Shift, %", "MAC", "Verdict", "Damping, %"], pairs.map(createPairRow)));
    shiftChart.render(() => createShiftFigure(pairs.filter((pair) => pair.first && pair.second)));
    pairingNote.textContent = `${comparison.pairing} A bold shift exceeds three standard deviations.`;
    shapeCards.render(comparison);
  }

  async function refreshView() {
    const existingIds = (await getJson("tests")).tests.map((test) => String(test.id));
    if (![1, 2].includes(testIds.length) || !testIds.every((testId) => existingIds.includes(testId))) return renderEmptyState();
    const tests = await Promise.all(testIds.map((testId) => getJson(`tests/${testId}`)));
    const file = fileInput.files[0];
    const getKey = () => JSON.stringify([tests.map((test) => [test.result_tag, test.analysing]), tolerances.getValues(), fileInput.value]);
    const key = getKey();
    if (key === renderedKey) return;
    renderHeading(tests, file);
    if (isFileReference) {
      // A rejected file is not sent again until an input changes, and the previous verdict is withdrawn.
      renderedKey = key;
      resultCards.hidden = true;
      if (!file) return;
    }
    const comparison = await (isFileReference
      ? uploadReference()
      : getJson(`tests/${testIds[0]}/comparison/${testIds[1]}`, tolerances.getValues()));
    if (key !== getKey()) return refreshView();
    renderComparison(
      comparison,
      tests.some((test) => test.analysing),
    );
    if (!isFileReference) await renderResponses(tests, comparison.shared.pairs[0]);
    renderedKey = key;
  }

  return { element, refresh: refreshView };
}

function createPairRow(pair) {
  const { first: firstMode, second: secondMode, shift_percent: shiftPercent, shift_std_percent: stdPercent } = pair;
  const formatDampingPercent = (mode) => formatFixed(mode && 100 * mode.damping_ratio, 2);
  const shiftCell =
    shiftPercent === null
      ? `only in ${firstMode ? "A" : "B"}`
      : [
          h(Math.abs(shiftPercent) > SIGNIFICANT_SHIFT_STDS * stdPercent ? "b" : "span", {}, formatSigned(shiftPercent, 2)),
          h("small", {}, ` ± ${formatFixed(Math.max(stdPercent, 0.01), 2)}`),
        ];
  return h(
    "tr",
    {},
    createCells(
      formatFixed(firstMode?.frequency_hz, 2),
      formatFixed(secondMode?.frequency_hz, 2),
      shiftCell,
      formatFixed(pair.mac, 2),
      h("span", { class: FAILING_STATUSES.includes(pair.status) && "pill bad" }, pair.status_text),
      `${formatDampingPercent(firstMode)} → ${formatDampingPercent(secondMode)}`,
    ),
  );
}

function createShiftFigure(pairs) {
  const stdsPercent = pairs.map((pair) => pair.shift_std_percent);
  return {
    x: createAxis("Frequency in A, Hz"),
    y: createAxis("Shift, %", { includeZero: true }),
    series: [
      createScatterSeries(
        pairs.map((pair) => pair.first.frequency_hz),
        pairs.map((pair) => pair.shift_percent),
        "accent",
        { error: stdsPercent },
      ),
    ],
  };
}
