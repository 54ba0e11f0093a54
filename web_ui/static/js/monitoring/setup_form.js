// Form that starts, configures and stops monitoring.

import { getJson, putJson } from "../api.js";
import { appState } from "../app_state.js";
import { h, setChildren } from "../dom.js";
import { createActionHandler, createButton, createCard, createField, createNote, requestConfirmation } from "../widgets.js";

const EXCITATIONS = [
  ["ambient", "Ambient vibration", "Wind, traffic or footsteps shake the structure. For buildings and bridges."],
  ["impacts", "Impacts as they come", "The next knocks that pass the trigger make a measurement."],
  ["tapper", "Tapper", "A solenoid on a GPIO line taps the structure."],
  ["sweep", "Loudspeaker sweep", "A sine sweep through the audio output drives a loudspeaker or a shaker."],
];
const THERMOMETERS = [
  ["", "None"],
  ["ds18b20", "DS18B20"],
  ["topic", "MQTT topic"],
];

const createSelect = (options, selectedValue) =>
  h(
    "select",
    {},
    options.map(([value, text]) => h("option", { value, selected: value === selectedValue }, text)),
  );
const createRequiredNumberInput = (value, attributes = {}) =>
  h("input", { type: "number", value, min: 0, step: "any", required: true, ...attributes });

/** Create the form for `config`, the [monitoring] table (possibly empty). Keys without a field are saved unchanged. */
function createMonitoringForm(config, isEnabled, onDone) {
  const isSimulated = Boolean(appState.status.demo);
  const { tapper = {}, sweep = {}, temperature = {} } = config;
  const excitationSelect = createSelect(EXCITATIONS, config.excitation ?? (isSimulated ? "tapper" : "ambient"));
  const intervalInput = createRequiredNumberInput((config.interval_s ?? 3600) / 60, { name: "interval_s", max: 31 * 1440 });
  const baselineDaysInput = createRequiredNumberInput(config.baseline_days ?? 7, { name: "baseline_days" });
  const recordLengthInput = createRequiredNumberInput((config.ambient_s ?? 600) / 60, { name: "ambient_s", min: 1 / 60, max: 1440 });
  const hitCountInput = createRequiredNumberInput(config.hits_per_measurement ?? 3, { name: "hits_per_measurement", min: 1, step: 1 });
  const gpioLineInput = createRequiredNumberInput(tapper.line ?? 27, { step: 1 });
  const [sweepLowInput, sweepHighInput] = [
    createRequiredNumberInput(sweep.low_hz ?? 20, { name: "low_hz" }),
    createRequiredNumberInput(sweep.high_hz ?? 2000, { name: "high_hz" }),
  ];
  const thermometerSelect = createSelect(THERMOMETERS, ["ds18b20", "topic"].find((kind) => temperature[kind]) ?? "");
  const topicInput = h("input", { value: temperature.topic ?? "", required: true, placeholder: "weather/roof" });
  const hint = createNote();
  const usesTapper = () => excitationSelect.value === "tapper";
  const conditionalFields = [
    [createField("Record length, minutes", recordLengthInput), () => excitationSelect.value === "ambient"],
    [createField("Hits a measurement", hitCountInput), () => usesTapper() || excitationSelect.value === "impacts"],
    [createField("GPIO line (BCM)", gpioLineInput), () => usesTapper() && !isSimulated],
    [createField("Sweep from, Hz", sweepLowInput), () => excitationSelect.value === "sweep"],
    [createField("Sweep to, Hz", sweepHighInput), () => excitationSelect.value === "sweep"],
    [createField("Topic", topicInput), () => thermometerSelect.value === "topic"],
  ];
  function updateFieldVisibility() {
    for (const [element, isRelevant] of conditionalFields) element.hidden = element.control.disabled = !isRelevant();
    hint.textContent = EXCITATIONS.find(([value]) => value === excitationSelect.value)[2];
  }
  const readNumber = (input, defaultValue, factor = 1) => (input.disabled ? defaultValue : factor * input.valueAsNumber);

  async function saveConfig() {
    const monitoring = {
      ...config,
      excitation: excitationSelect.value,
      interval_s: 60 * intervalInput.valueAsNumber,
      baseline_days: baselineDaysInput.valueAsNumber,
      ambient_s: readNumber(recordLengthInput, config.ambient_s, 60),
      hits_per_measurement: readNumber(hitCountInput, config.hits_per_measurement),
      tapper: { ...tapper, line: readNumber(gpioLineInput, tapper.line) },
      sweep: { ...sweep, low_hz: readNumber(sweepLowInput, sweep.low_hz), high_hz: readNumber(sweepHighInput, sweep.high_hz) },
      temperature: {
        ...temperature,
        ds18b20: thermometerSelect.value === "ds18b20" ? temperature.ds18b20 || "auto" : "",
        topic: topicInput.disabled ? "" : topicInput.value.trim(),
      },
    };
    await putJson("setup", { monitoring });
    onDone();
  }

  async function stopMonitoring() {
    if (
      !(await requestConfirmation(
        "Stop monitoring?",
        "Nothing is measured and no alarm is raised. The history, the baseline and these settings stay.",
        "Stop",
      ))
    )
      return;
    await putJson("setup", { monitoring: null });
    onDone();
  }

  updateFieldVisibility();
  return h(
    "form",
    { class: "stack monitoring-form", onsubmit: createActionHandler(saveConfig), onchange: updateFieldVisibility },
    h(
      "div",
      { class: "fields" },
      createField("Excitation", excitationSelect),
      createField("Every, minutes", intervalInput),
      conditionalFields.slice(0, -1).map(([element]) => element),
    ),
    hint,
    h(
      "div",
      { class: "fields" },
      createField("First baseline, days", baselineDaysInput),
      createField("Thermometer", thermometerSelect),
      conditionalFields.at(-1)[0],
    ),
    createNote("A thermometer on the structure makes the limits much tighter. Relearn after moving the sensor or changing the excitation."),
    h(
      "div",
      { class: "row" },
      h("button", { class: "primary" }, isEnabled ? "Save" : "Start monitoring"),
      isEnabled && createButton("Stop monitoring", stopMonitoring),
    ),
  );
}

/** Return the table that was last in force, with the paths that only the configuration file may set. */
function restoreTable(lastTable, fileTable) {
  if (!lastTable) return fileTable ?? {};
  return {
    ...lastTable,
    tapper: { ...lastTable.tapper, chip: fileTable?.tapper.chip },
    temperature: { ...lastTable.temperature, w1_folder: fileTable?.temperature.w1_folder },
  };
}

/** Create the card, which is hidden until `open()` loads the active configuration. */
export function createMonitoringSetupCard() {
  const body = h("div");
  const element = createCard("Set up monitoring", { id: "monitoring-setup", class: "operator-only", hidden: true }, body);
  async function openForm() {
    const { in_force: activeConfig, file: fileConfig, last_monitoring: lastTable } = await getJson("setup");
    setChildren(
      body,
      createMonitoringForm(
        activeConfig.monitoring ?? restoreTable(lastTable, fileConfig.monitoring),
        Boolean(activeConfig.monitoring),
        () => {
          element.hidden = true;
        },
      ),
    );
    element.hidden = false;
  }
  return { element, open: openForm };
}
