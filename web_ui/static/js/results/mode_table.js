// Table of modes, with standard deviations and shape thumbnails.

import { h, setChildren } from "../dom.js";
import { formatCount, formatFixed } from "../format.js";
import { createThumbnail } from "../shape/thumbnail.js";
import { playMode } from "../sound.js";
import { createButton, createCells, createNote, createTable, showToast } from "../widgets.js";

function createEstimateLabel(text, valueTag = "b") {
  const [value, std] = text.split(" ± ");
  return [h(valueTag, {}, value), std && h("small", {}, ` ± ${std}`)];
}

const createUnloadedLabel = (text) =>
  text && h("div", { class: "unloaded" }, h("small", {}, "unloaded "), h("div", {}, createEstimateLabel(text, "span")));

const createPatternLabels = (label) => (label ? label.text.split("/").map((pattern) => h("div", { class: "pattern" }, pattern)) : "–");

/** Create the table. `onSelect(index)` is called when a row is tapped. */
export function createModeTable(onSelect) {
  let selectedIndex = 0;
  let renderedModes = [];
  const body = h("div", { class: "mode-rows" });
  const warningBox = h("div");
  const footnote = createNote();
  const listenButton = createButton(
    "Listen",
    () => {
      const octaveShift = playMode(renderedModes[selectedIndex]);
      if (octaveShift) {
        showToast(`Played ${formatCount(Math.abs(octaveShift), "octave")} ${octaveShift > 0 ? "higher" : "lower"}, for a small speaker.`);
      }
    },
    { class: "small" },
  );
  const element = h(
    "section",
    { class: "card", id: "modes", "aria-label": "Modes" },
    h("div", { class: "heading" }, h("h2", {}, "Modes"), listenButton),
    body,
    warningBox,
    footnote,
  );
  return {
    element,
    /** Render `modes`. If `hasNoShapes`, the shape card is hidden, so the table shows its own Listen button. */
    render(modes, hasNoShapes) {
      renderedModes = modes;
      listenButton.hidden = !hasNoShapes;
      const [hasLabels, hasProbabilities] = [modes.some((mode) => mode.label), modes.some((mode) => mode.probability_text)];
      const scrollTop = body.firstChild?.scrollTop ?? 0;
      const rows = modes.map((mode, index) =>
        h(
          "tr",
          { onclick: () => onSelect(index) },
          createCells(
            h(
              "button",
              { type: "button", class: "mode", "data-key": mode.number, "aria-label": `Show mode ${mode.number}` },
              h("span", {}, mode.number),
              createThumbnail(mode.thumbnail),
            ),
            [
              createEstimateLabel(mode.frequency_text),
              createUnloadedLabel(mode.unloaded_frequency_text),
              mode.remarks.map(({ tag }) => h("span", { class: "tag" }, tag)),
            ],
            createEstimateLabel(mode.damping_text),
            createEstimateLabel(mode.decay_text),
            formatFixed(mode.snr_db, 0),
            hasProbabilities && (mode.probability_text || "–"),
            hasLabels && createPatternLabels(mode.label),
          ),
        ),
      );
      const headings = [["Frequency", "Hz"], ["Damping", "%"], ["Decay α", "1/s"], ["SNR", "dB"], hasProbabilities && ["Prob.", ""]];
      setChildren(
        body,
        createTable(
          ["Mode", ...headings.map((heading) => heading && [heading[0], h("small", {}, ` ${heading[1]}`)]), hasLabels && "(m, n)"],
          rows,
        ),
      );
      body.firstChild.scrollTop = scrollTop;
      footnote.textContent =
        `± is one standard deviation. ${hasProbabilities ? "Prob. is the probability that it is a mode of its own. " : ""}` +
        (modes.some((mode) => mode.unloaded_frequency_text) ? "Unloaded is the frequency extrapolated to a sensor of no mass. " : "") +
        (hasNoShapes ? "For shapes, tap more points." : "Choose a mode to see it move.");
    },
    selectRow(index) {
      setChildren(
        warningBox,
        renderedModes[index]?.remarks.map(({ text }) => h("p", { class: "banner spaced" }, `Mode ${index + 1}: ${text}`)),
      );
      body.querySelectorAll("button").forEach((button, rowIndex) => button.setAttribute("aria-pressed", String(rowIndex === index)));
      // Scroll the table only; the page's scroll position must not change.
      const [scrollBox, row] = [body.firstChild, body.querySelectorAll("tbody tr")[index]];
      if (!row || index === selectedIndex) return;
      selectedIndex = index;
      const isOutOfView =
        row.offsetTop < scrollBox.scrollTop + row.offsetHeight ||
        row.offsetTop + row.offsetHeight > scrollBox.scrollTop + scrollBox.clientHeight;
      if (isOutOfView) scrollBox.scrollTop = row.offsetTop - scrollBox.clientHeight / 2;
    },
  };
}
