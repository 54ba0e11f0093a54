// UI components shared by all views.

import { h, updateChildren } from "./dom.js";
import { replaceKeysWithLabels } from "./form_errors.js";

const TOAST_DURATION_MS = 8000;
const DOUBLE_TAP_INTERVAL_MS = 600;

export const createCard = (title, attributes, ...children) =>
  h("section", { ...attributes, class: `card ${attributes.class ?? ""}`, "aria-label": title }, h("h2", {}, title), children);

export const createNote = (...children) => h("p", { class: "note" }, children);

export const createField = (label, control) => h("label", { class: "field" }, h("span", {}, label), control);

export const createLink = (label, href, attributes = {}) => h("a", { class: "button", href, "data-key": href, ...attributes }, label);

export const createEmptyState = (title, text, ...actions) =>
  h("div", { class: "card empty" }, h("h2", {}, title), h("p", {}, text), h("div", { class: "row" }, actions));

/** Create a view's heading. Title and buttons update separately, so that a new count does not replace a button during a click. */
export function createPageHeading() {
  const [titleBox, actionBox] = [h("div"), h("div", { class: "row" })];
  return {
    element: h("div", { class: "heading page" }, titleBox, actionBox),
    setTitle: (text, details, isBusy, badge) =>
      updateChildren(titleBox, [text, details, isBusy, badge], () => [
        h("div", { class: "titled" }, h("h1", {}, text), badge && h("span", { class: "pill warn" }, badge)),
        createNote(details.filter(Boolean).join(" · "), isBusy && h("span", { class: "busy" }, "Analysing")),
      ]),
    setActions: (state, createButtons) => updateChildren(actionBox, state, createButtons),
  };
}

export const createDefinitionList = (pairs) =>
  h(
    "dl",
    { class: "facts" },
    pairs.filter(Boolean).map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))),
  );

/** Create a table in a scroll container, which is focusable for keyboard scrolling. */
export const createTable = (headings, rows, attributes = {}) =>
  h(
    "div",
    { class: "scroll", tabindex: 0 },
    h(
      "table",
      attributes,
      h(
        "thead",
        {},
        h(
          "tr",
          {},
          headings.filter(Boolean).map((heading) => h("th", { scope: "col" }, heading)),
        ),
      ),
      h("tbody", {}, rows),
    ),
  );

export const createCells = (...values) => values.filter((value) => value !== false).map((value) => h("td", {}, value));

let pointerRelease = Promise.resolve();
addEventListener(
  "pointerdown",
  () => {
    pointerRelease = new Promise((resolve) => {
      for (const eventType of ["pointerup", "pointercancel"]) addEventListener(eventType, resolve, { once: true, capture: true });
    });
  },
  { capture: true },
);

/** Resolve after the click in progress. A field's change event fires on the press, and moving the button then would lose the click. */
export async function waitForClickEnd() {
  await pointerRelease;
  await new Promise((resolve) => setTimeout(resolve));
}

export function showToast(message) {
  const container = document.getElementById("toasts");
  if ([...container.children].some((toast) => toast.textContent === message)) return;
  const element = h("p", { class: "toast", onclick: () => element.remove() }, message);
  container.append(element);
  setTimeout(() => element.remove(), TOAST_DURATION_MS);
}

/** Return an event handler that ignores events while `handler` runs (double taps) and shows its error as a toast. */
export function createActionHandler(handler) {
  let isBusy = false;
  return async (event) => {
    if (event?.type === "submit") event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    try {
      await handler(event);
    } catch (error) {
      if (error instanceof TypeError) reportError(error); // a programming error, not invalid input
      showToast(event?.type === "submit" ? replaceKeysWithLabels(error.message, event.target) : error.message);
    } finally {
      isBusy = false;
    }
  };
}

export const createButton = (label, handler, attributes = {}) =>
  h("button", { type: "button", "data-key": label, onclick: createActionHandler(handler), ...attributes }, label);

/** Ignore clicks on `button` for the duration of a double tap, and return it. Unlike `disabled`, this keeps its focus. */
export function suppressDoubleTap(button) {
  const abortController = new AbortController();
  button.addEventListener("click", (event) => event.stopImmediatePropagation(), { capture: true, signal: abortController.signal });
  button.setAttribute("aria-disabled", "true");
  setTimeout(() => {
    abortController.abort();
    button.removeAttribute("aria-disabled");
  }, DOUBLE_TAP_INTERVAL_MS);
  return button;
}

/** Create a group of mutually exclusive toggle buttons from `options`, which are [value, label] pairs. */
export function createSegmentedControl(label, options, initialValue, onSelect) {
  const element = h("div", { class: "chooser", role: "group", "aria-label": label });
  const selectOption = (selectedValue) => {
    renderOptions(options, selectedValue);
    onSelect(selectedValue);
  };
  function renderOptions(newOptions, selectedValue) {
    options = newOptions;
    updateChildren(element, [options, selectedValue], () =>
      options.map(([option, text]) => createButton(text, () => selectOption(option), { "aria-pressed": String(option === selectedValue) })),
    );
  }
  renderOptions(options, initialValue);
  return { element, render: renderOptions };
}

/** Set the options of `select`. Keep its selection if it is in `values`; otherwise select `defaultValue`. */
export function setSelectOptions(select, values, defaultValue = values[0]) {
  const selectedValue = values.includes(select.value) ? select.value : defaultValue;
  updateChildren(select, values, () => values.map((value) => h("option", { value }, value)));
  select.value = selectedValue ?? "";
}

/** Open a modal dialog. Return a promise of whether the user confirmed. */
export function requestConfirmation(question, detail, confirmLabel) {
  return new Promise((resolve) => {
    const handleClose = () => {
      resolve(dialog.returnValue === "yes");
      dialog.remove();
    };
    const dialog = h(
      "dialog",
      { "aria-label": question, onclose: handleClose },
      h("h2", {}, question),
      h("p", {}, detail),
      h(
        "div",
        { class: "row end" },
        createButton("Cancel", () => dialog.close()),
        suppressDoubleTap(createButton(confirmLabel, () => dialog.close("yes"), { class: "danger" })),
      ),
    );
    document.body.append(dialog);
    dialog.showModal();
  });
}
