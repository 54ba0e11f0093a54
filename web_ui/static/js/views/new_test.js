// View that plans a test. Fields that the user has not edited follow the server's proposal.

import { postJson, sleep } from "../api.js";
import { appState, coalesceCalls } from "../app_state.js";
import { h, setChildren } from "../dom.js";
import { replaceKeysWithLabels } from "../form_errors.js";
import { capitalise, formatBands, formatFrequency, formatSignificant, parseBands } from "../format.js";
import { createGeometryDrawing, createLegend, isSpatial } from "../geometry_drawing.js";
import { DIRECTIONS, formatSignedAxis, getRequiredHitCount, reverseDirection } from "../plan/directions.js";
import { createIntegerInput, createLayoutFields } from "../plan/layouts.js";
import { readNumberInput } from "../plan/panel_fields.js";
import { createSensorMassFields } from "../plan/sensor_mass.js";
import { createActionHandler, createCard, createDefinitionList, createField, createNote, setSelectOptions } from "../widgets.js";
import { createLockedView } from "./unit.js";

const NODAL_LINE_THRESHOLD = 0.1; // fraction of a mode's maximum displacement
const DEBOUNCE_MS = 200;

const createSelect = (options, onChange) =>
  h(
    "select",
    { onchange: onChange },
    options.map(([value, text]) => h("option", { value }, text)),
  );

// The form outlives its view, so that Back shows the same input.
let retainedForm = null;

/** Fill the form with the name, panel, hits per point and mode count of `plan`. */
export function presetNewTest(plan) {
  retainedForm = createPlanForm(plan);
}

export function createNewTestView() {
  if (!appState.isOperator) return createLockedView();
  retainedForm ??= createPlanForm();
  retainedForm.updateProposal(); // the source's bandwidth may have changed
  return { element: retainedForm.element, refresh: async () => {} };
}

function createPlanForm(initialPlan) {
  const { max_hits_per_point: maxHitsPerPoint, max_name_characters: maxNameLength } = appState.catalogue;
  let layout = null;
  let [selectedPoint, selectedDirection] = [null, null];

  let layoutError = null;
  let editCount = 0;

  const loadDebouncedLayout = coalesceCalls(async () => {
    await sleep(DEBOUNCE_MS);
    await loadLayout();
  });
  function updateProposal() {
    editCount += 1;
    startButton.setAttribute("aria-disabled", "true");
    loadDebouncedLayout();
  }
  const startButton = h("button", { class: "primary large" }, "Start the test");
  const massFields = createSensorMassFields(() => renderPlan());

  const nameInput = h("input", {
    value: initialPlan?.name,
    required: true,
    maxlength: maxNameLength,
    autocomplete: "off",
    placeholder: "Such as: door panel, before repair",
  });
  const layoutFields = createLayoutFields((isNewLayout) => {
    if (isNewLayout) [layout, layoutError, selectedPoint, selectedDirection] = [null, null, null, null];
    if (isNewLayout) renderPlan();
    updateProposal();
  }, initialPlan);
  const hitCountInput = createIntegerInput(maxHitsPerPoint, {
    value: initialPlan?.hits_per_point ?? 2,
    required: true,
    oninput: () => layout && renderPlan(),
  });
  const bandsInput = h("input", {
    autocomplete: "off",
    placeholder: "Automatic",
    oninput() {
      bandsInput.dataset.own = "yes";
    },
  });
  const rovingSelect = createSelect(
    [
      ["hammer", "The hammer"],
      ["sensor", "The sensor"],
    ],
    () => {
      selectedDirection = null;
      updateProposal();
    },
  );
  const axesSelect = createSelect(
    [
      ["", "Perpendicular"],
      ["XYZ", "X, Y and Z"],
    ],
    () => renderPlan(),
  );
  const referencePointSelect = h("select", { onchange: () => setReferencePoint(referencePointSelect.value) });
  const referenceDirectionSelect = createSelect(
    DIRECTIONS.map((direction) => [direction, formatSignedAxis(direction)]),
    () => {
      selectedDirection = referenceDirectionSelect.value;
      renderPlan();
    },
  );
  const [pointField, directionField] = [createField("", referencePointSelect), createField("", referenceDirectionSelect)];
  const drawing = createGeometryDrawing(setReferencePoint);
  const proposalBox = h("div", { class: "stack", id: "proposal", "aria-live": "polite" });

  const element = h(
    "form",
    { class: "stack", onsubmit: createActionHandler(startTest) },
    h(
      "div",
      { class: "heading page" },
      h("div", {}, h("h1", {}, "New test"), createNote("Give the shape and its size; the rest is proposed.")),
    ),
    h(
      "div",
      { class: "pair even" },
      h(
        "div",
        { class: "stack" },
        createCard("Structure", { class: "stack" }, createField("Name", nameInput), layoutFields.shapeElements),
        createCard(
          "Points and bands",
          { class: "stack" },
          layoutFields.countElement,
          h("div", { class: "fields" }, createField("What moves", rovingSelect), createField("Directions", axesSelect)),
          h("div", { class: "fields" }, pointField, directionField, createField("Hits per point", hitCountInput)),
          createField("Bands, Hz", bandsInput),
          massFields.element,
        ),
      ),
      createCard("Plan", { class: "stack" }, drawing.element, proposalBox, startButton),
    ),
  );

  /** Load and draw the layout, unless a field is edited meanwhile. */
  async function loadLayout() {
    const requestedEditCount = editCount;
    const outcome = await layoutFields.loadLayout(rovingSelect.value).then(
      (newLayout) => [newLayout, null],
      (error) => [null, replaceKeysWithLabels(error.message, element)],
    );
    if (requestedEditCount !== editCount) return;
    [layout, layoutError] = outcome;
    startButton.removeAttribute("aria-disabled");
    renderPlan();
  }

  function setReferencePoint(pointName) {
    [selectedPoint, selectedDirection] = [pointName, null];
    renderPlan();
  }

  /** Return `points` with explicit directions. Only a planar structure may omit them, which implies the surface normal. */
  function assignDirections(points) {
    const hasDirections = points.some((point) => point.directions.length);
    if (!hasDirections && !axesSelect.value && !isSpatial(points)) return points;
    return points.map((point) => {
      const directions = point.directions.length ? point.directions : [hasDirections || rovingSelect.value === "sensor" ? "Z" : "-Z"];
      return {
        ...point,
        directions: [...directions, ...[...axesSelect.value].filter((axis) => !directions.some((direction) => direction.endsWith(axis)))],
      };
    });
  }

  function buildPlan() {
    const points = assignDirections(layout?.points ?? []);
    const referencePoint =
      [selectedPoint, layout?.sensor].map((pointName) => points.find((point) => point.name === pointName)).find(Boolean) ?? points[0];
    // The hammer's direction points into the surface, and the sensor's out of it.
    const direction = points.some((point) => point.directions.length)
      ? (selectedDirection ?? reverseDirection(referencePoint.directions[0]))
      : null;
    return {
      ...layoutFields.getPanelProperties(),
      points,
      lines: layout?.lines ?? [],
      faces: layout?.faces ?? [],
      roving: rovingSelect.value,
      sensor: referencePoint ? { ...referencePoint, directions: direction ? [direction] : [] } : undefined,
      hits_per_point: readNumberInput(hitCountInput),
      record_s: layout?.record_s,
    };
  }

  function renderPlan() {
    const plan = buildPlan();
    const pointNames = plan.points.map((point) => point.name);
    const referenceRole = rovingSelect.value === "hammer" ? "sensor" : "hammer";
    if (!bandsInput.dataset.own) bandsInput.value = formatBands(layout?.bands ?? []);
    axesSelect.firstChild.textContent = layoutFields.isFile() ? "As in the file" : "Perpendicular";
    setSelectOptions(referencePointSelect, pointNames);
    referencePointSelect.value = plan.sensor?.name ?? "";
    referenceDirectionSelect.value = plan.sensor?.directions[0] ?? "";
    directionField.hidden = !referenceDirectionSelect.value;
    pointField.firstChild.textContent = `${capitalise(referenceRole)} at`;
    directionField.firstChild.textContent = referenceRole === "sensor" ? "Facing" : "Striking along";
    const isNearNodalLine = (pointName) => layout?.sensor_scores?.[pointNames.indexOf(pointName)] < NODAL_LINE_THRESHOLD;
    drawing.render(plan, (point) => ({ state: isNearNodalLine(point) ? "still" : "" }));
    const recordLengthS = appState.status.health.record_s;
    setChildren(
      proposalBox,
      layoutError && h("p", { class: "banner bad" }, layoutError),
      pointNames.length
        ? createPlanSummary(plan, layout, referenceRole)
        : !layoutError && h("p", { class: "placeholder" }, `${layoutFields.getMissingInputHint()}, and the points appear here.`),
      layout?.notes?.map((text) => h("p", { class: "banner warn" }, capitalise(text))),
      layout?.hint && createNote(layout.hint),
      layout && massFields.renderPrediction(layout, pointNames.indexOf(referencePointSelect.value), referenceRole === "hammer"),
      isNearNodalLine(referencePointSelect.value) &&
        h(
          "p",
          { class: "banner warn" },
          `The ${referenceRole} is near a nodal line, and may miss a mode. `,
          pointNames.every(isNearNodalLine) ? "So is every point of this grid; use more points." : "A point with a solid ring is safer.",
        ),
      recordLengthS &&
        recordLengthS < layout?.record_s &&
        h(
          "p",
          { class: "banner warn" },
          `This unit records only ${formatSignificant(recordLengthS)} s; clear the record length under `,
          h("a", { href: "#/setup" }, "Set-up"),
          ".",
        ),
    );
  }

  async function startTest() {
    if (!layout || startButton.hasAttribute("aria-disabled")) {
      const [shownLayout, submittedEditCount] = [layout, editCount];
      await loadLayout();
      const hasChanged = shownLayout && layout && JSON.stringify(shownLayout) !== JSON.stringify(layout);
      if (hasChanged || editCount !== submittedEditCount) throw new Error("The plan has changed; check it, and start again.");
    }
    if (!layout) throw new Error(layoutError ?? `${layoutFields.getMissingInputHint()} first.`);
    await postJson("tests", { name: nameInput.value, ...buildPlan(), bands: parseBands(bandsInput.value) });
    location.hash = "#/measure";
  }

  renderPlan();
  return { element, updateProposal };
}

function createPlanSummary(
  plan,
  { modes = [], record_s: recordS, sensor_scores: sensorScores, points: gridPoints, columns: columnCount },
  referenceRole,
) {
  const isGrid = columnCount && !plan.faces.length;
  const spacingsMm = isGrid
    ? [
        columnCount > 1 && gridPoints[1].x_mm - gridPoints[0].x_mm,
        gridPoints[columnCount] && gridPoints[columnCount].y_mm - gridPoints[0].y_mm,
      ].filter(Boolean)
    : [];
  return [
    createLegend(
      ["sensor", `${capitalise(referenceRole)}: tap a point to move it`],
      ...(sensorScores ? [["still", "Near a nodal line"]] : []),
    ),
    createDefinitionList([
      ["Points", gridPoints.length],
      plan.hits_per_point && ["Hits in all", plan.points.reduce((sum, point) => sum + getRequiredHitCount(plan, point), 0)],
      spacingsMm.length && ["Spacing", `${spacingsMm.map((spacingMm) => formatSignificant(spacingMm)).join(" × ")} mm`],
      spacingsMm.length && ["First point", `x ${formatSignificant(gridPoints[0].x_mm)}, y ${formatSignificant(gridPoints[0].y_mm)} mm`],
      modes.length && ["Modes expected", `${modes.length}, from ${formatFrequency(modes[0].frequency_hz)}`],
      recordS && ["Rings for about", `${recordS} s`],
    ]),
  ];
}
