// Description of the selection on the spectrum (a mode, a candidate or a frequency), with its actions.

import { h, updateChildren } from "../dom.js";
import { capitalise, formatFrequency, formatMusicalNote } from "../format.js";
import { createActionHandler, createButton, createField } from "../widgets.js";

const formatProbability = ({ probability_text: text }) => text && `probability ${text}`;

/** Return [title, ...sentences] for `selection`. */
function describeSelection(selection) {
  const frequencyText = formatFrequency(selection.frequency_hz);
  if (selection.number) {
    const dampingText = `Damping ${selection.damping_text} %`;
    return [
      `Mode ${selection.number} · ${frequencyText}`,
      `${[dampingText, formatProbability(selection)].filter(Boolean).join(", ")}.`,
      formatMusicalNote(selection.frequency_hz) && `Note ${formatMusicalNote(selection.frequency_hz)}.`,
      ...selection.remarks.map(({ text }) => text),
    ];
  }
  if (selection.removed_by_user) {
    return [
      `Removed by the user · ${frequencyText}`,
      formatProbability(selection) && `The analysis gave it ${formatProbability(selection)}.`,
    ];
  }
  if (selection.reason) {
    return [
      `Candidate · ${frequencyText}`,
      `Not reported: ${selection.reason}.`,
      formatProbability(selection) && `${capitalise(formatProbability(selection))}.`,
    ];
  }
  return [frequencyText, "No mode or candidate is marked here."];
}

/**
 * Create the bar. `onStep(1)` and `onStep(-1)` request the next peak up or down in frequency; `onSeek(frequencyHz)` requests a new mode.
 */
export function createSelectionBar(overrides, onStep, onSeek) {
  const descriptionBox = h("div", { class: "pick-text", "aria-live": "polite" });
  const toggleBox = h("div", { class: "row" });
  const frequencyInput = h("input", { type: "number", inputmode: "decimal", step: "any", min: 0.001, required: true });
  const seekButtonBox = h("span");
  const seekMode = () => frequencyInput.reportValidity() && onSeek(frequencyInput.valueAsNumber);
  const form = h(
    "form",
    { class: "row inline seek operator-only", onsubmit: createActionHandler(seekMode) },
    createField("Near, Hz", frequencyInput),
    seekButtonBox,
  );
  const element = h(
    "div",
    { class: "pick", id: "pick" },
    h(
      "div",
      { class: "pick-line" },
      descriptionBox,
      h(
        "div",
        { class: "row" },
        toggleBox,
        createButton("‹", () => onStep(-1), { "aria-label": "Previous mode or candidate", class: "icon" }),
        createButton("›", () => onStep(1), { "aria-label": "Next mode or candidate", class: "icon" }),
      ),
    ),
    form,
    overrides.element,
  );
  return {
    element,
    setFrequency(frequencyHz) {
      frequencyInput.value = frequencyHz;
    },
    render(selection) {
      const [title, ...sentences] = selection ? describeSelection(selection) : ["No mode yet"];
      const isPeak = Boolean(selection?.number || selection?.reason);
      updateChildren(descriptionBox, [title, sentences], () => [
        h("b", {}, title),
        h("p", { class: "note" }, sentences.filter(Boolean).join(" ")),
      ]);
      updateChildren(
        toggleBox,
        [title, selection?.frequency_hz, selection?.kept_by_user, overrides.getState()],
        () => isPeak && overrides.createToggleButton(selection, "toggle"),
      );
      updateChildren(seekButtonBox, [isPeak || !selection, overrides.getState()], () =>
        overrides.createOverrideButton("Seek a mode", seekMode, { class: isPeak || !selection ? "small" : "small primary" }),
      );
      form.hidden = !seekButtonBox.firstChild;
    },
  };
}
