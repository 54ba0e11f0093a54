// Card that shows and plays two close modes: their Fourier spectrum, and the modes that the unit identifies in the same tap.

import { getJson } from "../api.js";
import { coalesceCalls } from "../app_state.js";
import { createAxis, createChart, createLineSeries, createMarker } from "../charts.js";
import { h, setChildren } from "../dom.js";
import { formatCount, formatFixed } from "../format.js";
import { playModes } from "../sound.js";
import { createButton, createCard, createDefinitionList, createField, createNote } from "../widgets.js";

// Few values, so that the unit's cache holds what a whole class requests.
const DECAYS_PER_S = [2, 3, 5, 7, 10, 15, 20, 30, 40, 60];
const SPACINGS_HZ = [1, 2, 3, 5, 10];
const PEAK_LEVEL = Math.SQRT1_2; // half power

/** Return the number of separate frequency ranges in which `magnitudes` is above half power. */
const countPeaks = (magnitudes) => magnitudes.filter((value, index) => value > PEAK_LEVEL && !(magnitudes[index - 1] > PEAK_LEVEL)).length;

function createSlider(label, unit, values, initialValue, onChange) {
  const getValue = () => values[input.valueAsNumber];
  const readout = h("output");
  function renderValue() {
    readout.textContent = `${getValue()} ${unit}`;
    input.setAttribute("aria-valuetext", readout.textContent);
  }
  const input = h("input", {
    type: "range",
    min: 0,
    max: values.length - 1,
    value: values.indexOf(initialValue),
    oninput: renderValue,
    onchange: onChange,
  });
  renderValue();
  return { element: h("div", { class: "row inline slider" }, createField(label, input), readout), getValue };
}

export function createTwinModesCard() {
  let twins = null;
  const chart = createChart("Fourier spectrum of the two modes, with the identified frequencies", "low");
  const factsBox = h("div", { "aria-live": "polite" });
  const loadTwins = coalesceCalls(async () => {
    twins = await getJson("twin-modes", { decay_per_s: decaySlider.getValue(), spacing_hz: spacingSlider.getValue() });
    renderTwins(twins);
  });
  const decaySlider = createSlider("Decay α", "/s", DECAYS_PER_S, 2, loadTwins);
  const spacingSlider = createSlider("Spacing", "Hz", SPACINGS_HZ, 3, loadTwins);

  function renderTwins({ frequencies_hz: frequenciesHz, magnitudes, modes, overlap, true_frequencies_hz: trueFrequenciesHz }) {
    chart.render(() => ({
      x: createAxis("Frequency, Hz"),
      y: createAxis("Amplitude", { includeZero: true }),
      series: [createLineSeries(frequenciesHz, magnitudes, "measured", { name: "Fourier spectrum", fillColour: "measured-soft" })],
      marks: modes.map((mode) => createMarker(mode.frequency_hz, "fitted", { isHighlighted: true })),
    }));
    const formatFrequencies = (valuesHz) => `${valuesHz.map((valueHz) => formatFixed(valueHz, 2)).join(" and ")} Hz`;
    setChildren(
      factsBox,
      createDefinitionList([
        ["Fourier shows", formatCount(countPeaks(magnitudes), "peak")],
        ["Width ÷ spacing", `${formatFixed(100 * overlap, 0)} %`],
        [
          `The fit finds ${formatCount(modes.length, "mode")}`,
          modes.length ? formatFrequencies(modes.map((mode) => mode.frequency_hz)) : "–",
        ],
        ["The truth", formatFrequencies(trueFrequenciesHz)],
      ]),
      modes.length < 2 && createNote("The fit has a limit too: here the sound dies away before the two tones drift out of step."),
    );
  }

  const playTwins = () =>
    playModes(twins.true_frequencies_hz.map((frequencyHz) => ({ frequency_hz: frequencyHz, decay_per_s: twins.decay_per_s })));
  const element = createCard(
    "Two modes in one peak",
    { class: "stack", id: "twins" },
    h(
      "p",
      {},
      "One simulated tap rings two modes. Raise the decay until their peaks merge. The lines mark the modes that the unit finds in that sound.",
    ),
    chart.element,
    h("div", {}, decaySlider.element, spacingSlider.element),
    createButton("Listen to both", () => twins && playTwins()),
    factsBox,
  );
  return { element, refresh: async () => twins ?? loadTwins() };
}
