// Form for one configuration table, generated from the server's field descriptors.

import { h, setChildren } from "../dom.js";
import { createButton } from "../widgets.js";

const SWITCH_OPTIONS = [
  [true, "On"],
  [false, "Off"],
];
const UNSET_LABELS = {
  record_s: "As it rings",
  level: "Automatic",
  unit: "Uncalibrated",
  tap_interval_s: "Never",
  mv_per_unit: "",
  full_scale_v: "",
  ready_gpio: "None",
  iepe: "Choose…",
};
// Commonly changed keys. The other keys describe the wiring, and are collapsed.
const BASIC_KEY_PATTERN = /^(rate_hz|range_|full_scale_v|preset|record_s|pre_trigger_s|level$|[xyz]$)/;

/** Return { element, getValue }. `fileConfig` is the configuration file's table, if of the same kind; differing values are flagged. */
export function createConfigForm(fields, config, fileConfig) {
  const controls = fields.map((field) => ({ field, ...createControl(field, config[field.key], fileConfig?.[field.key]) }));
  const selectElements = (predicate) => controls.filter(({ field }) => predicate(field)).map(({ element }) => element);
  const isOverridden = (field) => fileConfig && fileConfig[field.key] !== config[field.key];
  const isScalar = (field) => !field.fields.length;
  const isAdvanced = (field) => isScalar(field) && !BASIC_KEY_PATTERN.test(field.key) && !isOverridden(field);
  const advancedElements = selectElements(isAdvanced);
  return {
    element: h(
      "div",
      { class: "stack" },
      h(
        "div",
        { class: "setup-fields" },
        selectElements((field) => isScalar(field) && !isAdvanced(field)),
      ),
      selectElements((field) => field.kind === "sensor"),
      selectElements((field) => field.kind === "sensors"),
      advancedElements.length > 0 &&
        h("details", {}, h("summary", {}, "More settings"), h("div", { class: "setup-fields" }, advancedElements)),
    ),
    getValue: () => collectValues(config, controls),
  };
}

/** Return `config` with the controls' values. An undefined value is omitted from the JSON, so its key takes the default. */
const collectValues = (config, controls) => ({
  ...config,
  ...Object.fromEntries(controls.map(({ field, getValue }) => [field.key, getValue()])),
});

function createControl(field, value, fileValue) {
  if (field.kind === "sensor") return createOptionalSensorControl(field, value, fileValue);
  if (field.kind === "sensors") return createSensorListControl(field, value ?? [], fileValue);
  const options = field.kind === "switch" ? SWITCH_OPTIONS : field.choices.map((choice) => [choice, formatChoice(field, choice)]);
  const { input, readValue } = options.length ? createSelectControl(field, options, value) : createInputControl(field, value);
  input.name = field.key;
  const formatValue = (optionValue) => options.find(([option]) => option === optionValue)?.[1] ?? optionValue ?? "not set";
  const isOverridden = fileValue !== undefined && fileValue !== (value ?? null);
  return {
    element: h(
      "div",
      { class: "setup-field" },
      h("label", { class: "field" }, h("span", {}, field.label), input),
      isOverridden && h("small", { class: "overridden" }, `File: ${formatValue(fileValue) === "" ? "not set" : formatValue(fileValue)}`),
    ),
    getValue: readValue,
  };
}

const formatChoice = (field, choice) => (field.key === "address" && choice > 15 ? `0x${choice.toString(16)}` : String(choice));

function createSelectControl(field, options, value) {
  const allOptions = field.optional ? [[null, UNSET_LABELS[field.key] ?? "Automatic"], ...options] : options;
  const input = h(
    "select",
    {},
    allOptions.map(([option, text]) => h("option", { selected: option === (value ?? null) }, text)),
  );
  return { input, readValue: () => allOptions[input.selectedIndex][0] };
}

function createInputControl(field, value) {
  const placeholder = field.optional ? (UNSET_LABELS[field.key] ?? "Automatic") : null;
  if (field.kind === "text") {
    const input = h("input", { value, placeholder, autocomplete: "off" });
    return { input, readValue: () => (input.value === "" && field.optional ? null : input.value) };
  }
  const input = h("input", { type: "number", step: "any", required: field.key === "input", value, placeholder });
  return { input, readValue: () => (input.value !== "" ? Number(input.value) : field.optional ? null : undefined) };
}

function createSensorFieldset(field, title, value, fileValue, onRemove) {
  const controls = field.fields.map((subfield) => ({
    field: subfield,
    ...createControl(subfield, value[subfield.key], fileValue?.[subfield.key]),
  }));
  return {
    element: h(
      "fieldset",
      { class: "setup-sensor" },
      h("legend", {}, title),
      h(
        "div",
        { class: "setup-fields" },
        controls.map(({ element }) => element),
        onRemove && createButton("Remove", onRemove, { "aria-label": `Remove ${title}` }),
      ),
      fileValue === null && h("small", { class: "overridden" }, "Not in the file"),
    ),
    getValue: () => collectValues(value, controls),
  };
}

function createOptionalSensorControl(field, value, fileValue) {
  const element = h("div");
  let fieldset;
  function renderSensor(config) {
    fieldset = config ? createSensorFieldset(field, field.label, config, fileValue, () => renderSensor(null)) : null;
    const placeholderElements = [
      createButton(`Add a ${field.label.toLowerCase()}`, () => renderSensor({}), { class: "small" }),
      fileValue && h("small", { class: "overridden" }, "The file has one"),
    ];
    setChildren(element, fieldset?.element ?? placeholderElements);
  }
  renderSensor(value);
  return { element, getValue: () => fieldset?.getValue() ?? null };
}

function createSensorListControl(field, values, fileValue) {
  const element = h("div", { class: "stack" });
  let fieldsets;
  const getSensorConfigs = () => fieldsets.map((fieldset) => fieldset.getValue());
  function renderSensors(configs) {
    fieldsets = configs.map((config, index) => {
      const onRemove = configs.length > 1 ? () => renderSensors(getSensorConfigs().filter((_, otherIndex) => otherIndex !== index)) : null;
      const title = configs.length > 1 ? `${field.label} ${index + 1}` : field.label;
      return createSensorFieldset(field, title, config, fileValue && (fileValue[index] ?? null), onRemove);
    });
    setChildren(
      element,
      fieldsets.map((fieldset) => fieldset.element),
      h(
        "div",
        {},
        createButton("Add a sensor", () => renderSensors([...getSensorConfigs(), {}]), { class: "small" }),
      ),
    );
  }
  renderSensors(values);
  return { element, getValue: getSensorConfigs };
}
