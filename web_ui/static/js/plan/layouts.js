// Geometry templates for a new test: their input fields, and the request for the server's point layout.

import { getJson, postRawBody } from "../api.js";
import { appState } from "../app_state.js";
import { h, setChildren } from "../dom.js";
import { checkControls } from "../form_errors.js";
import { createActionHandler, createField, createNote, createSegmentedControl } from "../widgets.js";
import { createNumberInput, createPanelFields, readNumberInput } from "./panel_fields.js";

// A template without `sizeLabels` uses the panel fields, which include a material for plate theory.
const TEMPLATES = {
  rectangle: { label: "Rectangle", countLabels: ["Along the length", "Across the width"] },
  beam: { label: "Beam", countLabels: ["Along the length"] },
  disc: { label: "Disc", sizeLabels: ["Diameter"], countLabels: ["Points around", "Rings"] },
  cylinder: { label: "Cylinder", sizeLabels: ["Diameter", "Height"], countLabels: ["Points around", "Rings"] },
  box: { label: "Box", sizeLabels: ["Along x", "Along y", "Along z"], countLabels: ["Points along x", "Points along y", "Points along z"] },
  file: { label: "From a file", countLabels: [] },
};
const COUNT_KEYS = ["columns", "rows", "layers"];

export const createIntegerInput = (max, attributes) => createNumberInput({ inputmode: "numeric", step: 1, min: 1, max, ...attributes });

/**
 * Create the layout fields, with the panel of `plan` if it is given. `onChange(isNewLayout)` is called on every edit; `isNewLayout` is
 * true for another template or file.
 */
export function createLayoutFields(onChange, plan) {
  let [templateName, sizeInputs, countInputs] = ["rectangle", [], []];
  let fileLayout = null;
  const panelFields = createPanelFields(plan);
  const fileInput = h("input", { type: "file", onchange: createActionHandler(readPointsFile) });
  const handleEdit = () => onChange(false);
  const panelBox = h("fieldset", { class: "stack saving", oninput: handleEdit }, panelFields.elements);
  const [sizeBox, countBox] = [h("div", { class: "fields", oninput: handleEdit }), h("div", { class: "fields", oninput: handleEdit })];
  const fileBox = h(
    "div",
    {},
    createField("Points file", fileInput),
    createNote("A table with the columns point, x_mm, y_mm and, if need be, z_mm and direction; or a UFF geometry."),
  );
  const templateControl = createSegmentedControl(
    "Shape",
    Object.entries(TEMPLATES).map(([key, { label }]) => [key, label]),
    templateName,
    (newTemplateName) => {
      selectTemplate(newTemplateName);
      onChange(true);
    },
  );
  templateControl.element.classList.add("shapes");

  function selectTemplate(newTemplateName) {
    templateName = newTemplateName;
    const { sizeLabels = [], countLabels } = TEMPLATES[templateName];
    [sizeInputs, countInputs] = [
      sizeLabels.map((_, index) => createNumberInput({ name: `${"abc"[index]}_mm` })),
      countLabels.map(() => createIntegerInput(appState.catalogue.max_points)),
    ];
    setChildren(
      sizeBox,
      sizeInputs.map((input, index) => createField(`${sizeLabels[index]}, mm`, input)),
    );
    setChildren(
      countBox,
      countInputs.map((input, index) => createField(countLabels[index], input)),
    );
    [panelBox.hidden, sizeBox.hidden, countBox.hidden, fileBox.hidden] = [
      sizeInputs.length > 0,
      !sizeInputs.length,
      !countInputs.length,
      templateName !== "file",
    ];
    panelBox.disabled = panelBox.hidden; // an invalid hidden field would block the form without a message
  }

  async function readPointsFile() {
    const [file] = fileInput.files;
    fileLayout = null;
    try {
      if (file) fileLayout = await postRawBody(`points?${new URLSearchParams({ name: file.name })}`, file);
    } finally {
      onChange(true);
    }
  }

  function requestLayout(roving) {
    const pointCounts = Object.fromEntries(countInputs.map((input, index) => [COUNT_KEYS[index], readNumberInput(input)]));
    const { size_mm: sizeMm, thickness_mm, material } = panelFields.getValue();
    if (!sizeInputs.length && sizeMm) {
      const materialParameter = material?.constructor === Object ? JSON.stringify(material) : material;
      return getJson("proposal", {
        a_mm: sizeMm[0],
        b_mm: sizeMm[1],
        thickness_mm,
        material: materialParameter,
        mode_count: plan?.mode_count,
        rows: 1,
        ...pointCounts,
      });
    }
    const lengthsMm = templateName === "beam" ? [panelFields.getLengthMm()] : sizeInputs.map(readNumberInput);
    const [a_mm, b_mm, c_mm] = lengthsMm;
    return lengthsMm.length && lengthsMm.every(Boolean)
      ? getJson("template", { shape: templateName, a_mm, b_mm, c_mm, roving, ...pointCounts })
      : null;
  }

  selectTemplate(templateName);
  return {
    shapeElements: [templateControl.element, fileBox, sizeBox, panelBox],
    countElement: countBox,
    isFile: () => templateName === "file",
    /** Return the prompt for the input that is needed before points can be generated. */
    getMissingInputHint: () => (templateName === "file" ? "Choose a points file" : "Give the size"),
    /** Return the plan's size_mm, thickness_mm and material, or {} for a template with its own dimensions. */
    getPanelProperties: () => (sizeInputs.length ? {} : panelFields.getValue()),
    /** Return { points, lines, faces, sensor } with any plate theory predictions, or null while an input is missing. */
    async loadLayout(roving) {
      const requestedInputs = countInputs;
      for (const box of [panelBox, sizeBox, countBox]) if (!box.hidden) checkControls(box);
      const layout = templateName === "file" ? fileLayout : await requestLayout(roving);
      for (const [index, input] of requestedInputs.entries()) input.placeholder = layout?.[COUNT_KEYS[index]] ?? "";
      return layout;
    },
  };
}
