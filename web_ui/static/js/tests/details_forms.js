// The forms of a test's details. Any Save button, leaving the view and hiding the page save all edited forms.

import { postJson } from "../api.js";
import { appState } from "../app_state.js";
import { h } from "../dom.js";
import { checkControls, replaceKeysWithLabels } from "../form_errors.js";
import { createActionHandler, createCard, showToast } from "../widgets.js";

/** Return the entries of `values` that differ from `savedValues`, so that a stale form does not overwrite other fields. */
const getChangedValues = (values, savedValues) =>
  Object.fromEntries(Object.entries(values).filter(([key, value]) => JSON.stringify(value) !== JSON.stringify(savedValues[key])));

export function createDetailsForms(testId) {
  const forms = [];

  /** Create a card whose form posts `getValues()`. `validateInputs` may set custom validity. It is read-only for viewers. */
  function createFormCard(title, elements, getValues, validateInputs = () => {}) {
    let savedValues = getValues();
    let editCount = 0;
    let savedEditCount = 0;
    const statusMessage = h("p", { role: "status", hidden: true });
    const setStatus = (text, severity) =>
      Object.assign(statusMessage, { textContent: text, className: `banner ${severity}`, hidden: false });

    function recordEdit() {
      editCount += 1;
      statusMessage.hidden = true;
    }

    async function saveForm() {
      const [values, sentEditCount] = [getValues(), editCount];
      try {
        validateInputs();
        checkControls(element);
        await postJson(`tests/${testId}/details`, getChangedValues(values, savedValues));
        [savedValues, savedEditCount] = [values, sentEditCount];
        if (editCount === sentEditCount) setStatus("Saved.", "good");
      } catch (error) {
        const message = replaceKeysWithLabels(error.message, element);
        setStatus(`Not saved. ${message}`, "bad");
        if (!element.contains(document.activeElement)) showToast(`“${title}” in Details is not saved. ${message}`);
      }
    }

    // A points file fills the inputs after its input event, so the values are compared as well.
    const form = { saveForm, isEdited: () => editCount !== savedEditCount || JSON.stringify(getValues()) !== JSON.stringify(savedValues) };
    forms.push(form);
    const element = h(
      "form",
      { novalidate: true, onsubmit: createActionHandler(() => saveEditedForms(form)), oninput: recordEdit },
      h(
        "fieldset",
        { class: "stack saving", disabled: !appState.isOperator },
        elements,
        statusMessage,
        h("button", { class: "primary operator-only" }, `Save ${title.toLowerCase()}`),
      ),
    );
    return createCard(title, {}, element);
  }

  /** Save each edited form and `submittedForm` separately, so that an invalid one does not block the others. */
  const saveEditedForms = (submittedForm) =>
    Promise.all(forms.filter((form) => form === submittedForm || form.isEdited()).map((form) => form.saveForm()));

  return { createFormCard, saveEditedForms, hasEdits: () => forms.some((form) => form.isEdited()) };
}
