// View that configures the source and trigger beside a live trace, and runs the source diagnostics.

import { deleteResource, getJson, postRawBody, putJson } from "../api.js";
import { appState } from "../app_state.js";
import { h, setChildren } from "../dom.js";
import { replaceKeysWithLabels } from "../form_errors.js";
import { capitalise, formatCount } from "../format.js";
import { createConfigForm } from "../setup/form.js";
import { createTraceCard } from "../setup/trace.js";
import { createActionHandler, createButton, createCard, createField, createLink, createNote } from "../widgets.js";
import { createLockedView } from "./unit.js";

const SOURCE_LABELS = {
  none: "No source",
  simulator: "Simulator",
  audio: "Sound card",
  ads1x15: "ADS1x15",
  mcc172: "MCC 172",
  adxl345: "ADXL345",
  mpu6050: "MPU-6050",
};
const CHECK_STYLES = { ok: ["good", "Good"], warn: ["warn", "Check"], fail: ["bad", "Fault"] };

const formatSourceKind = (kind) => SOURCE_LABELS[kind] ?? kind;

export function createSetupView() {
  if (!appState.isOperator) return createLockedView();
  let setupState = null;
  let detectedSources = [];
  let sourceOptions = [];
  let forms = null;

  const sourceSelect = h("select", { onchange: () => renderSourceForm(sourceOptions[sourceSelect.selectedIndex].table) });
  const [sourceBody, triggerBody, sourceOverride, triggerOverride, searchResultBox] = Array.from({ length: 5 }, () =>
    h("div", { class: "stack" }),
  );
  const [searchStatus, saveStatus] = [createTaskStatus(), createTaskStatus()];

  /** List the active source, the detected sources and every other kind with its default wiring, and select option `index`. */
  function renderSourceOptions(index) {
    const { kind } = setupState.in_force.source;
    const otherKinds = Object.keys(setupState.defaults).filter(
      (otherKind) => otherKind !== kind && !detectedSources.some(({ table: config }) => config.kind === otherKind),
    );
    sourceOptions = [
      { label: `${formatSourceKind(kind)} (in use)`, table: setupState.in_force.source },
      ...detectedSources.map(({ description, table: config }) => ({ label: `Found: ${description}`, table: config })),
      ...otherKinds.map((otherKind) => ({
        label: formatSourceKind(otherKind),
        table: otherKind === setupState.file.source.kind ? setupState.file.source : setupState.defaults[otherKind],
      })),
    ];
    setChildren(
      sourceSelect,
      sourceOptions.map(({ label }) => h("option", {}, label)),
    );
    sourceSelect.selectedIndex = index;
    renderSourceForm(sourceOptions[index].table);
  }

  /** Return the field descriptors for a source `kind`. Only the MCC 172 has the IEPE supply field. */
  function getSourceFields(kind) {
    return setupState.fields[kind].map((field) => ({
      ...field,
      fields: field.fields.filter(({ key }) => key !== "iepe" || kind === "mcc172"),
    }));
  }

  function renderSourceForm(config) {
    const fileConfig = setupState.file.source;
    forms.source = createConfigForm(getSourceFields(config.kind), config, fileConfig.kind === config.kind ? fileConfig : undefined);
    setChildren(sourceBody, forms.source.element);
  }

  function renderSetup(newState) {
    setupState = newState;
    if (setupState.in_force.source.kind === "replay") {
      return setChildren(settingsForm, h("p", { class: "banner" }, "This unit replays recordings, so it has no source to set up."));
    }
    forms = { trigger: createConfigForm(setupState.fields.trigger, setupState.in_force.trigger, setupState.file.trigger) };
    setChildren(triggerBody, forms.trigger.element);
    renderSourceOptions(0);
    setChildren(sourceOverride, createOverrideNotice("source"));
    setChildren(triggerOverride, createOverrideNotice("trigger"));
  }

  function createOverrideNotice(tableName) {
    const overriddenKeys = setupState.overridden.filter((key) => key.split(".")[0] === tableName);
    if (!overriddenKeys.length) return null;
    const text =
      overriddenKeys[0] === tableName
        ? `Set here. The configuration file has: ${formatSourceKind(setupState.file.source.kind)}.`
        : `${formatCount(overriddenKeys.length, "setting")} made here ${overriddenKeys.length === 1 ? "overrides" : "override"} the configuration file.`;
    const revertToFile = () =>
      saveStatus.runTask(
        "Opening the source",
        async () => renderSetup(await deleteResource(`setup/${tableName}`)),
        "The file’s settings apply again.",
      );
    return h(
      "div",
      { class: "row override" },
      h("span", {}, text),
      createButton("Use the file’s", revertToFile, { class: "small", "aria-label": `Use the file’s ${tableName}` }),
    );
  }

  const searchSources = () =>
    searchStatus.runTask("Looking for converters and sensors", async () => {
      const searchResult = await postRawBody("setup/search");
      detectedSources = searchResult.found;
      if (detectedSources.length) renderSourceOptions(setupState.in_force.source.kind in { none: 1, simulator: 1 } ? 1 : 0);
      setChildren(
        searchResultBox,
        h(
          "p",
          { class: `banner ${detectedSources.length ? "good" : "warn"}` },
          detectedSources.length ? `Found ${detectedSources.map((source) => source.description).join("; ")}.` : "Nothing was found.",
        ),
        searchResult.absent.length > 0 &&
          h(
            "details",
            {},
            h("summary", {}, "What was looked for"),
            searchResult.absent.map((text) => createNote(text)),
          ),
      );
    });

  const saveSettings = () =>
    saveStatus.runTask(
      "Trying the settings",
      () =>
        putJson("setup", { source: forms.source.getValue(), trigger: forms.trigger.getValue() }).then(renderSetup, (error) => {
          throw new Error(replaceKeysWithLabels(error.message, settingsForm));
        }),
      "Saved on the unit.",
    );

  const settingsForm = h(
    "form",
    { class: "stack", id: "settings", onsubmit: createActionHandler(saveSettings), oninput: saveStatus.clear },
    createCard(
      "Source",
      { class: "stack", id: "source-settings" },
      h("div", { class: "row bottom" }, createField("Samples come from", sourceSelect), createButton("Search", searchSources)),
      searchStatus.element,
      searchResultBox,
      sourceBody,
      sourceOverride,
    ),
    createCard(
      "Trigger",
      { class: "stack", id: "trigger-settings" },
      triggerBody,
      createNote(
        "Left empty, a record lasts as long as the ringing, up to 10\u00a0s, and the level follows the noise. The level is a swing, in the unit of the hammer or, without one, of the sensors.",
      ),
      triggerOverride,
    ),
    saveStatus.element,
    h("button", { class: "primary large" }, "Apply and save"),
  );

  const element = h(
    "div",
    { class: "stack" },
    h(
      "div",
      { class: "heading page" },
      h("h1", {}, "Set-up"),
      h("div", { class: "row" }, createLink("Use my microphone", "#/microphone"), createLink("Measure", "#/measure")),
    ),
    h("div", { class: "pair even" }, h("div", { class: "stack" }, createTraceCard(), createChecksCard()), settingsForm),
  );
  // Load once, so that a later refresh does not discard unsaved input.
  return { element, refresh: async () => setupState || renderSetup(await getJson("setup")) };
}

/** Create a status message that shows a task's progress and then its result or error. */
function createTaskStatus() {
  const element = h("p", { role: "status", hidden: true });
  const setStatus = (text, className) => Object.assign(element, { textContent: text ?? "", className, hidden: !text });
  return {
    element,
    clear: () => setStatus(),
    async runTask(busyText, task, successText) {
      setStatus(busyText, "busy");
      try {
        await task();
        setStatus(successText, "banner good");
      } catch (error) {
        setStatus(error.message, "banner bad");
        if (error instanceof TypeError) throw error;
      }
    },
  };
}

function createChecksCard() {
  const list = h("ul", { class: "list checks" });
  const checkStatus = createTaskStatus();
  const createCheckRow = ({ name, verdict: checkResult, text, cure: hint }) =>
    h(
      "li",
      {},
      h("span", { class: `pill ${CHECK_STYLES[checkResult][0]}` }, CHECK_STYLES[checkResult][1]),
      h("div", {}, h("b", {}, capitalise(name)), h("p", {}, capitalise(text)), hint && createNote(capitalise(hint))),
    );
  const runChecks = () =>
    checkStatus.runTask("Listening; keep the structure still", async () => {
      setChildren(list);
      setChildren(list, (await postRawBody("setup/check")).checks.map(createCheckRow));
    });
  return createCard(
    "Checks",
    { class: "stack", id: "checks" },
    createNote(
      "Listens to the saved source at rest for a few seconds: its true rate, lost samples, noise and hum. No hit is taken meanwhile.",
    ),
    h("div", {}, createButton("Run the checks", runChecks)),
    checkStatus.element,
    list,
  );
}
