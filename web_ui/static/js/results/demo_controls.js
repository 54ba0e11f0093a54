// Controls for the demo's simulated structure and its damping factor.

import { postJson } from "../api.js";
import { appState, coalesceCalls } from "../app_state.js";
import { h } from "../dom.js";
import { formatSignificant } from "../format.js";
import { createField, createLink, createNote, createSegmentedControl } from "../widgets.js";

const BRACKET_LABELS = { bracket: "Bracket", "bracket-roving-sensor": "Bracket, roving sensor" };
const PRESET_NAME_PREFIX = "Simulated ";
const DEBOUNCE_MS = 250; // each arrow key press fires a change event

/** Create the controls. `onDampingChange` is called when the slider changes, and `onSend` just before the request is sent. */
export function createDemoControls(onDampingChange, onSend) {
  const presets = appState.catalogue.demo_presets.map((name) => [name, BRACKET_LABELS[name] ?? `Plate ${name}`]);
  const [minLog2Factor, maxLog2Factor] = appState.catalogue.damping_factors.map(Math.log2);
  let requestedPreset = null; // null keeps the current test's structure, which may be the user's own
  let renderedKey = null;
  let debounceTimer = null;

  const getDampingFactor = () => 2 ** Number(slider.value);
  const sendSettings = coalesceCalls(() => {
    onSend();
    const body = { preset: requestedPreset, damping_factor: getDampingFactor() };
    requestedPreset = null;
    return postJson("demo/plate", body);
  });
  const readout = h("output");
  function renderDampingFactor() {
    readout.textContent = `× ${formatSignificant(getDampingFactor(), 2)}`;
    slider.setAttribute("aria-valuetext", readout.textContent);
  }
  const slider = h("input", {
    type: "range",
    min: minLog2Factor,
    max: maxLog2Factor,
    step: 0.25,
    "aria-label": "Damping",
    oninput: renderDampingFactor,
    onchange() {
      onDampingChange();
      clearTimeout(debounceTimer);
      debounceTimer = setTimeout(sendSettings, DEBOUNCE_MS);
    },
  });
  const presetControl = createSegmentedControl("Simulated structure", presets, null, (preset) => {
    requestedPreset = preset;
    sendSettings();
  });
  return {
    element: h(
      "div",
      { class: "demo operator-only" },
      h(
        "div",
        { class: "row inline" },
        presetControl.element,
        createField("Damping", slider),
        readout,
        createLink("Use my microphone", "#/microphone"),
      ),
      createNote("Slide from low damping to high: the closest two peaks merge into one, while their modes, the dotted lines, stay apart."),
    ),
    render(demo, test) {
      presetControl.render(presets, test.plan.name.startsWith(PRESET_NAME_PREFIX) ? demo.preset : null);
      if (JSON.stringify(demo) === renderedKey) return;
      renderedKey = JSON.stringify(demo);
      slider.value = Math.log2(demo.damping_factor);
      renderDampingFactor();
    },
  };
}
