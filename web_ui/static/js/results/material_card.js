// The material's constants from the specimen's size and mass. This browser remembers the form for each test.

import { API_ROOT, getJson, readStoredValue, writeStoredValue } from "../api.js";
import { h, setChildren } from "../dom.js";
import { capitalise } from "../format.js";
import { createActionHandler, createDefinitionList, createField, createLink, createNote } from "../widgets.js";
import { createTextTable } from "./band_statistics_card.js";

const SHAPES = [
  ["box", "Plate or bar"],
  ["rod", "Round rod"],
];
const GRAINS = [
  ["false", "None"],
  ["true", "Along A, as wood"],
];

/** Create the card. `statisticsCard` is given each fit's figure, which has the fitted plate's theory. */
export function createMaterialCard(testReference, statisticsCard) {
  let [storageKey, resultTag, query] = [null, null, null];
  let requestCount = 0;
  const createNumberField = (label, name, attributes = { required: true }) =>
    createField(label, h("input", { name, type: "number", step: "any", min: 0, inputmode: "decimal", ...attributes }));
  const createSelectField = (label, name, options) =>
    createField(
      label,
      h(
        "select",
        { name, onchange: renderShape },
        options.map(([value, text]) => h("option", { value }, text)),
      ),
    );
  const widthField = createNumberField("Side B, mm", "b_mm");
  const form = h(
    "form",
    { class: "stack", onsubmit: createActionHandler(submitForm) },
    h(
      "div",
      { class: "fields wide" },
      createSelectField("Shape", "shape", SHAPES),
      createSelectField("Grain", "orthotropic", GRAINS),
      createNumberField("Side A, mm", "a_mm"),
      widthField,
      createNumberField("Thickness, mm", "thickness_mm"),
      createNumberField("Mass, g", "mass_g"),
      createNumberField("Thickness ±, mm", "thickness_std_mm", { placeholder: "0.02" }),
      createNumberField("Mass ±, g", "mass_std_g", { placeholder: "0.3" }),
    ),
    h("div", { class: "row" }, h("button", {}, "Find the constants")),
  );
  const output = h("div", { class: "stack", "aria-live": "polite" });
  const element = h(
    "details",
    { class: "card wide", id: "material" },
    h("summary", {}, h("h2", {}, "Material")),
    h(
      "div",
      { class: "stack" },
      createNote("Stiffness and damping of a plate, bar or rod that hangs freely. Taps at one point are enough."),
      form,
      output,
    ),
  );

  function renderShape() {
    widthField.hidden = form.elements.b_mm.disabled = form.elements.shape.value === "rod";
  }

  function readQuery() {
    const values = Object.fromEntries(new FormData(form));
    const entries = Object.entries({
      size: [values.a_mm, values.b_mm, values.thickness_mm].filter(Boolean).join("x"),
      size_std: values.thickness_std_mm,
      mass_g: values.mass_g,
      mass_std_g: values.mass_std_g,
      orthotropic: values.orthotropic,
    });
    return Object.fromEntries(entries.filter(([, value]) => value));
  }

  function submitForm() {
    writeStoredValue(storageKey, JSON.stringify(Object.fromEntries(new FormData(form))));
    query = readQuery();
    setChildren(output, createNote(h("span", { class: "busy" }, "Pairing the modes")));
    return loadFit();
  }

  async function loadFit() {
    const requestNumber = ++requestCount;
    const fit = await getJson(`tests/${testReference}/material`, query).catch((error) => ({ error }));
    if (requestNumber !== requestCount) return;
    statisticsCard.render(fit.band_figure);
    setChildren(output, fit.error ? h("p", { class: "banner warn" }, fit.error.message) : createSummary(fit.summary));
  }

  function createSummary(summary) {
    const createDownload = (label, fileName, attributes) =>
      createLink(label, `${API_ROOT}/tests/${testReference}/${fileName}?${new URLSearchParams(query)}`, {
        class: "button small",
        ...attributes,
      });
    return [
      summary.warnings.length > 0 && h("p", { class: "banner warn" }, summary.warnings.join(" ")),
      createDefinitionList(
        summary.constants.map(([name, value, limit]) => [
          name,
          [value, createNote(/^[\d-]/.test(value) ? `Limited by ${limit}` : capitalise(limit))],
        ]),
      ),
      createNote(`${summary.specimen} ${summary.pairing}`),
      summary.pairs.length > 0 &&
        h(
          "details",
          {},
          h("summary", {}, "Modes beside theory"),
          createTextTable([["Mode", "Theory, Hz", "Measured, Hz", "Diff., %"], ...summary.pairs]),
        ),
      h(
        "div",
        { class: "row" },
        createDownload("Report with material", "report.html", { target: "_blank" }),
        createDownload("Constants (CSV)", "material.csv", { download: true }),
        createDownload("Constants (JSON)", "material", { download: "material.json" }),
      ),
    ];
  }

  function restoreForm(plan) {
    const storedValues = JSON.parse(readStoredValue(storageKey) || "null");
    const [aMm, bMm] = plan.size_mm ?? [];
    const planValues = { a_mm: aMm, b_mm: bMm, thickness_mm: plan.thickness_mm, orthotropic: Boolean(plan.material?.young_y_pa) };
    form.reset();
    for (const [name, value] of Object.entries(storedValues ?? planValues)) form.elements[name].value = value ?? "";
    renderShape();
    setChildren(output);
    requestCount++;
    query = storedValues && readQuery();
    element.open = Boolean(query);
  }

  return {
    element,
    render(test, summary) {
      element.hidden = !summary.modes.length;
      statisticsCard.element.hidden = !summary.accepted_hits;
      const testKey = `hrma-specimen-${test.id}-${test.created_unix_s}`;
      if (testKey !== storageKey) {
        [storageKey, resultTag] = [testKey, null];
        restoreForm(test.plan);
      }
      // A fit takes seconds on a Pi, so it waits for the analysis.
      if (test.result_tag === resultTag || (test.analysing && resultTag !== null)) return;
      resultTag = test.result_tag;
      if (query) loadFit();
      else statisticsCard.render();
    },
  };
}
