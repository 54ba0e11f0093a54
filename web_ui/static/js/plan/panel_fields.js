// Form fields for the panel's dimensions and material.

import { appState } from "../app_state.js";
import { h } from "../dom.js";
import { formatMaterialName, formatSignificant } from "../format.js";
import { createField, createNote } from "../widgets.js";

const CUSTOM_MATERIAL = "own";
export const PA_PER_GPA = 1e9;
const MODULUS_LIMITS_GPA = { min: 1e-5, max: 1e4 }; // checked here, because the server's message is in Pa

export const createNumberInput = (attributes = {}) =>
  h("input", { type: "number", inputmode: "decimal", step: "any", min: 0, ...attributes });

/** Return the value of `input` as a number, or null if it is empty. */
export const readNumberInput = (input) => (input.value === "" ? null : Number(input.value));

/** Create the fields, initialised from `plan` if it is given. */
export function createPanelFields(plan) {
  const materials = appState.catalogue.materials;
  const [lengthInput, widthInput, thicknessInput] = ["a_mm", "b_mm", "thickness_mm"].map((name) => createNumberInput({ name }));
  const densityInput = createNumberInput({ name: "density_kg_m3", required: true });
  const poissonInput = createNumberInput({ required: true });
  const [youngInput, youngYInput, shearInput] = ["young_pa", "young_y_pa", "shear_pa"].map((name) =>
    createNumberInput({ name, ...MODULUS_LIMITS_GPA, required: name === "young_pa" }),
  );
  const materialSelect = h(
    "select",
    { oninput: renderMaterial },
    materials.map(({ name }) => h("option", { value: name }, formatMaterialName(name))),
    h("option", { value: CUSTOM_MATERIAL }, "My own values…"),
    h("option", { value: "" }, "Unknown, or not a flat plate"),
  );
  const materialNote = createNote();
  const customFields = h(
    "fieldset",
    { class: "fields saving", hidden: true, oninput: requireOrthotropicPair },
    createField("Density, kg/m³", densityInput),
    createField("Young’s modulus, GPa", youngInput),
    createField("Poisson’s ratio", poissonInput),
    createField("Across the grain, GPa", youngYInput),
    createField("In shear, GPa", shearInput),
  );

  function setMaterialInputs(material) {
    densityInput.value = material.density_kg_m3;
    poissonInput.value = material.poisson;
    [youngInput.value, youngYInput.value, shearInput.value] = [material.young_pa, material.young_y_pa, material.shear_pa].map(
      (modulusPa) => (modulusPa ? formatSignificant(modulusPa / PA_PER_GPA) : ""),
    );
    requireOrthotropicPair();
  }

  function requireOrthotropicPair() {
    youngYInput.required = shearInput.required = Boolean(youngYInput.value || shearInput.value);
  }

  function renderMaterial() {
    const material = materials.find(({ name }) => name === materialSelect.value);
    customFields.hidden = customFields.disabled = materialSelect.value !== CUSTOM_MATERIAL;
    if (!material) {
      materialNote.textContent = customFields.hidden
        ? "The modes are measured all the same, with no theory beside them."
        : "Leave the last two empty for a material with no grain. Weigh the panel for its density.";
      return;
    }
    setMaterialInputs(material);
    materialNote.textContent = `Typically ${material.density_kg_m3} kg/m³ and ${youngInput.value} GPa${material.young_y_pa ? ", with the grain along the length" : ""}.`;
  }

  function readMaterial() {
    if (materialSelect.value !== CUSTOM_MATERIAL) return materialSelect.value || null;
    const readModulusPa = (input) => readNumberInput(input) && PA_PER_GPA * readNumberInput(input);
    return {
      density_kg_m3: readNumberInput(densityInput) ?? 0,
      young_pa: readModulusPa(youngInput) ?? 0,
      poisson: readNumberInput(poissonInput), // 0 is a valid ratio, so an empty field must not become it
      young_y_pa: readModulusPa(youngYInput),
      shear_pa: readModulusPa(shearInput),
    };
  }

  if (plan) {
    [lengthInput.value, widthInput.value, thicknessInput.value] = [...(plan.size_mm ?? ["", ""]), plan.thickness_mm ?? ""];
    materialSelect.value = !plan.material
      ? ""
      : materials.some(({ name }) => name === plan.material.name)
        ? plan.material.name
        : CUSTOM_MATERIAL;
    if (plan.material) setMaterialInputs(plan.material);
  }
  renderMaterial();
  return {
    elements: [
      h(
        "div",
        { class: "fields" },
        createField("Length, mm", lengthInput),
        createField("Width, mm", widthInput),
        createField("Thickness, mm", thicknessInput),
      ),
      createField("Material", materialSelect),
      customFields,
      materialNote,
    ],
    dimensionInputs: [lengthInput, widthInput, thicknessInput],
    getLengthMm: () => readNumberInput(lengthInput),
    /** Return the plan fields { size_mm, thickness_mm, material }. */
    getValue() {
      const sizeMm = [readNumberInput(lengthInput), readNumberInput(widthInput)];
      const hasSize = sizeMm.every((sideMm) => sideMm > 0);
      return { size_mm: hasSize ? sizeMm : null, thickness_mm: readNumberInput(thicknessInput) || null, material: readMaterial() };
    },
  };
}
