// Card for the plate of unknown material: its measurements, the candidate materials and the pupil's answer.

import { getJson, postJson } from "../api.js";
import { appState } from "../app_state.js";
import { h, updateChildren } from "../dom.js";
import { formatMaterialName, formatSignificant } from "../format.js";
import { createNumberInput, PA_PER_GPA } from "../plan/panel_fields.js";
import { presetNewTest } from "../views/new_test.js";
import { createActionHandler, createButton, createCard, createCells, createField, createTable } from "../widgets.js";

const DENSITY_TOLERANCE = 0.05; // relative
const MODE_COUNT = 5; // enough for the modulus, at half the analysis time of the usual ten

function planSpecimenTest({ size_mm: sizeMm, thickness_mm: thicknessMm, mass_g: massG, candidates }) {
  const densityKgM3 = Math.round((1e6 * massG) / (sizeMm[0] * sizeMm[1] * thicknessMm));
  // The mean modulus of the materials of this density, so that the proposed band covers the first modes of each.
  const matches = candidates.filter((material) => Math.abs(material.density_kg_m3 / densityKgM3 - 1) < DENSITY_TOLERANCE);
  const youngPa = matches.reduce((sum, material) => sum + material.young_pa, 0) / matches.length;
  presetNewTest({
    name: "Mystery plate",
    size_mm: sizeMm,
    thickness_mm: thicknessMm,
    hits_per_point: 1,
    mode_count: MODE_COUNT,
    material: { density_kg_m3: densityKgM3, young_pa: youngPa, poisson: 0.3 },
  });
  location.hash = "#/new";
}

export function createSpecimenCard() {
  const [taskBox, verdictBox] = [h("div", { class: "stack" }), h("div", { class: "stack", role: "status" })];
  const materialSelect = h("select", { required: true });
  const youngInput = createNumberInput({ required: true, min: 0.001, max: 10000 });
  const handleSubmit = createActionHandler(() =>
    postJson("classroom/specimen", { material: materialSelect.value, young_pa: PA_PER_GPA * youngInput.valueAsNumber }),
  );
  const form = h(
    "form",
    { class: "stack", onsubmit: handleSubmit },
    h("div", { class: "fields" }, createField("Measured modulus, GPa", youngInput), createField("It is made of", materialSelect)),
    h("button", {}, "Check my answer"),
  );

  async function refreshCard() {
    const { answer, ...task } = await getJson("classroom/specimen");
    updateChildren(taskBox, task, () => [
      h("p", {}, `Yours measures ${[...task.size_mm, task.thickness_mm].join(" × ")} mm and weighs ${task.mass_g} g. What is it made of?`),
      appState.status.demo && createButton("Plan its test", () => planSpecimenTest(task), { class: "primary" }),
      createTable(
        ["Material", "Density, kg/m³", "Modulus, GPa"],
        task.candidates.map(({ name, density_kg_m3: densityKgM3, young_pa: youngPa }) =>
          h("tr", {}, createCells(formatMaterialName(name), densityKgM3, formatSignificant(youngPa / PA_PER_GPA))),
        ),
      ),
    ]);
    updateChildren(materialSelect, task.candidates, () => [
      h("option", { value: "" }, "Choose…"),
      task.candidates.map(({ name }) => h("option", { value: name }, formatMaterialName(name))),
    ]);
    updateChildren(verdictBox, answer, () => answer && createVerdict(answer));
  }

  return { element: createCard("The mystery plate", { class: "stack", id: "specimen" }, taskBox, form, verdictBox), refresh: refreshCard };
}

function createVerdict({ material, is_correct: isCorrect }) {
  const text = isCorrect ? "is right." : "is wrong. Compare both the density and the fitted modulus with the table.";
  return h("p", { class: `banner ${isCorrect ? "good" : "warn"}` }, `${formatMaterialName(material)} ${text}`);
}
