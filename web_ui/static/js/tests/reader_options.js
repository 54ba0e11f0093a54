// Controls for the file reader's options. The server's diagnostics refer to the options by these labels.

import { h, updateChildren } from "../dom.js";
import { createNumberInput, readNumberInput } from "../plan/panel_fields.js";
import { createField } from "../widgets.js";
import { createSensitivityFields, isUncalibrated } from "./sensitivities.js";

const AUTO_DETECT_OPTION = ["", "As the files say"];

const createOptions = (pairs) => pairs.map(([value, text = value]) => h("option", { value }, text));
const createSelect = (...pairs) => h("select", {}, createOptions(pairs));

/** Return the channels of the record that has the most. They are named by number unless all `records` agree on the names. */
function listChannels(records) {
  const longestChannelList = records.reduce(
    (longestList, { channels }) => (channels.length > longestList.length ? channels : longestList),
    [],
  );
  const hasConsistentNames = records.every(({ channels }) => channels.every(({ name }, index) => name === longestChannelList[index].name));
  return longestChannelList.map((channel, index) => ({ ...channel, name: hasConsistentNames ? channel.name : String(index + 1) }));
}

/** Create the fields that assign the force and response channels. The checkboxes follow the detected roles until one is edited. */
function createRoleFields() {
  const hammerSelect = createSelect();
  const sensorFieldset = h("fieldset", {
    class: "ticks",
    onchange() {
      isEdited = true;
    },
  });
  const getCheckboxes = () => [...sensorFieldset.querySelectorAll("input")];
  let isEdited = false;

  function renderChannels(channels) {
    const listedNames = getCheckboxes().map((checkbox) => checkbox.value);
    // This selection can itself remove channels from the draft, and they must remain selectable.
    const names = channels.every(({ name }) => listedNames.includes(name)) ? listedNames : channels.map(({ name }) => name);
    updateChildren(hammerSelect, names, () => createOptions([["", "Recognise it"], ["none", "None"], ...names.map((name) => [name])]));
    updateChildren(sensorFieldset, names, () => {
      isEdited = false;
      return [h("legend", {}, "Sensors"), names.map((name) => h("label", {}, h("input", { type: "checkbox", value: name }), name))];
    });
    sensorFieldset.hidden = names.length < 2;
    for (const checkbox of getCheckboxes()) {
      checkbox.disabled = checkbox.value === hammerSelect.value;
      checkbox.checked =
        !checkbox.disabled &&
        (isEdited ? checkbox.checked : channels.some(({ name, role }) => name === checkbox.value && role === "response"));
    }
  }

  const getCheckedNames = () =>
    getCheckboxes()
      .filter((checkbox) => checkbox.checked && checkbox.value !== hammerSelect.value)
      .map((checkbox) => checkbox.value);
  return {
    hammerSelect,
    sensorFieldset,
    render: renderChannels,
    getValue: () => ({ force: hammerSelect.value || null, responses: isEdited ? getCheckedNames() : [] }),
  };
}

export function createReaderOptions(onChange) {
  const roleFields = createRoleFields();
  const rateInput = createNumberInput({ placeholder: "In S/s" });
  const rovingSelect = createSelect(AUTO_DETECT_OPTION, ["hammer", "The hammer"], ["sensor", "The sensor"]);
  const timeUnitSelect = createSelect(AUTO_DETECT_OPTION, ["s"], ["ms"], ["us", "µs"], ["ns"]);
  const dataKindSelect = createSelect(AUTO_DETECT_OPTION, ["time", "Time records"], ["frf", "FRFs"]);
  const windowInput = createNumberInput({ placeholder: "Time constant in s" });
  const encodingInput = h("input", { placeholder: "such as gbk", autocomplete: "off", autocapitalize: "off" });
  const decimalMarkSelect = createSelect(AUTO_DETECT_OPTION, ["point", "Point"], ["comma", "Comma"]);
  const skipBadRowsCheckbox = h("input", { type: "checkbox" });
  const advancedOptions = h(
    "details",
    {},
    h("summary", {}, "More"),
    h(
      "div",
      { class: "fields wide" },
      createField("Time unit", timeUnitSelect),
      createField("Data", dataKindSelect),
      createField("What moved", rovingSelect),
      createField("Exponential window", windowInput),
      createField("Encoding", encodingInput),
      createField("Decimal mark", decimalMarkSelect),
    ),
    h("div", { class: "ticks" }, h("label", {}, skipBadRowsCheckbox, "Skip bad rows")),
  );
  const calibrationBox = h("div", { class: "stack" });
  let sensitivityFields = createSensitivityFields([], []);

  const element = h(
    "details",
    { onchange: onChange },
    h("summary", {}, "Correct the reading"),
    h(
      "div",
      { class: "stack" },
      h("div", { class: "fields wide" }, createField("Sample rate", rateInput), createField("Hammer", roleFields.hammerSelect)),
      roleFields.sensorFieldset,
      calibrationBox,
      advancedOptions,
    ),
  );

  function renderOptions(draft) {
    const diagnosticText = [...draft.warnings, ...[...draft.records, ...draft.unreadable].map(({ problem }) => problem)].join("");
    element.open ||= diagnosticText !== "";
    advancedOptions.open ||= [...advancedOptions.querySelectorAll("label")].some((label) =>
      diagnosticText.includes(`“${label.querySelector("span")?.textContent ?? label.textContent}`),
    );
    const usableRecords = draft.records.filter(({ problem }) => !problem);
    const channels = listChannels(usableRecords.length ? usableRecords : draft.records);
    roleFields.render(channels);
    if (!usableRecords.length) return; // keep the field of an invalid sensitivity, so that it can be corrected
    const uncalibratedChannels =
      usableRecords[0].kind === "frf" ? [] : channels.filter(({ role, unit }) => role !== "unused" && isUncalibrated(unit));
    updateChildren(
      calibrationBox,
      uncalibratedChannels.map(({ name, role }) => [name, role]),
      () => {
        sensitivityFields = createSensitivityFields(uncalibratedChannels, sensitivityFields.getValue());
        return uncalibratedChannels.length > 0 && sensitivityFields.element;
      },
    );
  }

  const getValue = () => ({
    ...roleFields.getValue(),
    rate_hz: readNumberInput(rateInput),
    sensitivities: sensitivityFields.getValue(),
    roving: rovingSelect.value || null,
    time_unit: timeUnitSelect.value || null,
    data: dataKindSelect.value || null,
    exponential_window_s: readNumberInput(windowInput),
    encoding: encodingInput.value.trim() || null,
    decimal_mark: decimalMarkSelect.value || null,
    skip_bad_rows: skipBadRowsCheckbox.checked,
  });

  return { element, render: renderOptions, getValue };
}
