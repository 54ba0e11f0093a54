// Fields for the sensor's mass, and the prediction of how far it lowers the frequencies.

import { h } from "../dom.js";
import { formatSignificant } from "../format.js";
import { createField, createNote } from "../widgets.js";
import { createNumberInput, readNumberInput } from "./panel_fields.js";

const DEFAULT_MASS_RATIO = 4; // structure's mass / modal mass; exact at the end of a free beam
const SIGNIFICANT_SHIFT_PERCENT = 1;

export function createSensorMassFields(onInput) {
  const [sensorInput, structureInput] = [createNumberInput(), createNumberInput({ min: 0.001 })];
  const structureField = createField("Structure’s mass, g", structureInput);
  return {
    element: h("div", { class: "fields", oninput: onInput }, createField("Sensor’s mass, g", sensorInput), structureField),
    /** Return the prediction for a sensor at `pointIndex` of `layout`, or at every point if `isRoving`. */
    renderPrediction({ mass_kg: knownMassKg, mass_ratios: massRatios }, pointIndex, isRoving) {
      structureField.hidden = structureInput.disabled = Boolean(knownMassKg);
      const [sensorG, structureG] = [readNumberInput(sensorInput), 1000 * knownMassKg || readNumberInput(structureInput)];
      if (!(sensorG > 0 && structureG > 0)) {
        return (
          sensorG !== 0 &&
          createNote(`Give the ${knownMassKg ? "sensor’s mass" : "two masses"} to see how far the sensor lowers the frequencies.`)
        );
      }
      const massRatio = !massRatios ? DEFAULT_MASS_RATIO : isRoving ? Math.max(...massRatios) : massRatios[pointIndex];
      // Rayleigh's quotient with the unloaded shape.
      const shiftPercent = 100 * (1 - 1 / Math.sqrt(1 + (massRatio * sensorG) / structureG));
      const text = `The sensor lowers frequencies by up to ${knownMassKg ? "about" : "roughly"} ${formatSignificant(shiftPercent, knownMassKg ? 2 : 1)} %.`;
      if (shiftPercent < SIGNIFICANT_SHIFT_PERCENT) return createNote(text);
      const remedy = isRoving
        ? "The shift differs from point to point, which can split a mode. Move the hammer instead, or use a lighter sensor."
        : "Use a lighter sensor, or a microphone.";
      return h("p", { class: "banner warn" }, `${text} ${remedy}`);
    },
  };
}
