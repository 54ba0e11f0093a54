// Error messages in the terms of a form: its field labels, and the units that they name.

const getLabel = (control) => control.ariaLabel ?? control.labels[0].firstChild.textContent;

/** Return `message` with each API key replaced by the label of the control in `form` that has that `name`. */
export function replaceKeysWithLabels(message, form) {
  const controlsByKey = new Map([...form.querySelectorAll("label [name]")].map((control) => [control.name, control]));
  // A key is dotted, or contains an underscore; a plain word such as "level" is left as prose.
  return message.replace(/\b[a-z]\w*[._][\w.[\]]*\w/g, (path) => {
    const control = controlsByKey.get(path.split(".").at(-1));
    return control ? `“${getLabel(control)}”` : path;
  });
}

/** Throw an error that names the first invalid control in `element`, with the browser's message, which is in the field's unit. */
export function checkControls(element) {
  const control = element.querySelector("input:invalid");
  if (control) throw new Error(`${getLabel(control)}: ${control.validationMessage}`);
}
