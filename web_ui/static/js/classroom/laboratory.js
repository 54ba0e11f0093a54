// A pupil's laboratory: one card for each activity.

import { postJson } from "../api.js";
import { appState } from "../app_state.js";
import { h } from "../dom.js";
import { createButton, createCard, createLink, createNote } from "../widgets.js";
import { createSpecimenCard } from "./specimen_card.js";
import { createTwinModesCard } from "./twin_modes_card.js";

async function measurePaperPlate() {
  await postJson("demo/plate", { preset: "A" });
  location.hash = "#/results";
}

export function createLaboratory() {
  const [specimenCard, twinModesCard] = [createSpecimenCard(), createTwinModesCard()];
  const createActivityCard = (title, text, action) => createCard(title, { class: "stack" }, h("p", {}, text), action);
  const element = h(
    "div",
    { class: "stack" },
    h("div", {}, h("h1", {}, `${appState.status.device}’s laboratory`), createNote("Nothing here changes anyone else’s work.")),
    !appState.status.demo &&
      h(
        "p",
        { class: "banner good" },
        "You have the real hammer. Its hits come to your ",
        h("a", { href: "#/measure" }, "current test"),
        ".",
      ),
    h("div", { class: "pair even" }, specimenCard.element, twinModesCard.element),
    h(
      "div",
      { class: "cards" },
      appState.status.demo &&
        createActivityCard(
          "Twins in a plate",
          "A square plate from the paper has two modes 3 Hz apart, near 180 Hz. Compare their shapes, and change its damping.",
          createButton("Measure plate A", measurePaperPlate),
        ),
      createActivityCard(
        "Your own sound",
        "Tap a glass or twang a ruler, and find its frequencies and its musical note.",
        createLink("Record a sound", "#/microphone"),
      ),
      createActivityCard(
        "Your bridge",
        "Weather moves a bridge’s frequencies, and so does a crack. Can the unit tell them apart?",
        createLink("Go to the bridge", "#/monitoring"),
      ),
    ),
  );
  return { element, refresh: async () => Promise.all([specimenCard.refresh(), twinModesCard.refresh()]) };
}
