// Inputs for the limits by which a comparison passes or fails.

import { h } from "../dom.js";
import { createField } from "../widgets.js";

let initialValues = { tolerance_percent: 2, min_mac: null };

/** Set the limits that new fields start with, so that a part's comparison agrees with its inspection. */
export function setInitialTolerances({ tolerance_percent, min_mac }) {
  initialValues = { tolerance_percent, min_mac };
}

/** Return { element, getValues }. An empty field is omitted from the values, so that the unit's default applies. */
export function createToleranceFields(onChange = () => {}) {
  const createInput = (attributes) => h("input", { type: "number", step: "any", min: 0, onchange: onChange, ...attributes });
  const inputs = {
    tolerance_percent: createInput({ value: initialValues.tolerance_percent, max: 99 }),
    min_mac: createInput({ value: initialValues.min_mac, placeholder: "0.8", max: 1 }),
  };
  return {
    element: h(
      "div",
      { class: "fields" },
      createField("Largest shift, %", inputs.tolerance_percent),
      createField("Smallest MAC", inputs.min_mac),
    ),
    getValues: () =>
      Object.fromEntries(
        Object.entries(inputs)
          .filter(([, input]) => input.value !== "")
          .map(([name, input]) => [name, Number(input.value)]),
      ),
  };
}
