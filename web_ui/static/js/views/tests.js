// View that lists stored tests, with actions to open, compare, delete and upload them.

import { deleteResource, getJson } from "../api.js";
import { appState } from "../app_state.js";
import { h, updateChildren } from "../dom.js";
import { formatCount, formatDateTime } from "../format.js";
import { createTrashCard } from "../tests/trash_card.js";
import { createUploadCard } from "../tests/upload_card.js";
import { createButton, createLink, createNote, requestConfirmation } from "../widgets.js";

export function createTestsView() {
  const selectedIds = new Set();
  const trashCard = createTrashCard();
  const list = h("ul", { class: "list", id: "tests" });
  const compareButton = createButton(
    "Compare",
    () => {
      location.hash = `#/compare/${[...selectedIds].sort((a, b) => a - b).join("/")}`;
    },
    { disabled: true },
  );

  function setSelected(testId, isSelected) {
    if (isSelected) selectedIds.add(testId);
    else selectedIds.delete(testId);
    compareButton.disabled = ![1, 2].includes(selectedIds.size);
  }

  async function deleteTest(test) {
    if (
      await requestConfirmation(
        `Delete “${test.name}”?`,
        `The test of ${formatDateTime(test.created_unix_s)}, with ${formatCount(test.hit_count, "hit")}, goes to the trash on this page.`,
        "Delete",
      )
    ) {
      await deleteResource(`tests/${test.id}`);
    }
  }

  const createTestRow = (test) =>
    h(
      "li",
      {},
      h("input", {
        type: "checkbox",
        checked: selectedIds.has(test.id),
        "aria-label": `Compare ${test.name}`,
        "data-key": `tick ${test.id}`,
        onchange: (event) => setSelected(test.id, event.target.checked),
      }),
      h(
        "div",
        {},
        h("a", { href: `#/results/${test.id}`, "data-key": `open ${test.id}` }, test.name),
        test.id === appState.status.current_test_id && h("span", { class: "pill good" }, "Current"),
        test.simulated && h("span", { class: "pill" }, "Simulated"),
        createNote(
          [formatDateTime(test.created_unix_s), formatCount(test.hit_count, "hit"), formatCount(test.mode_count, "mode")].join(" · "),
        ),
      ),
      createLink("Edit", `#/details/${test.id}`, { class: "button small operator-only", "aria-label": `Edit ${test.name}` }),
      createButton("Delete", () => deleteTest(test), {
        class: "small operator-only",
        "aria-label": `Delete ${test.name}`,
        "data-key": `delete ${test.id}`,
      }),
    );

  async function refreshView() {
    const { tests } = await getJson("tests");
    for (const testId of selectedIds) {
      setSelected(
        testId,
        tests.some((test) => test.id === testId),
      );
    }
    updateChildren(list, [tests, appState.status.current_test_id], () =>
      tests.length ? tests.map(createTestRow) : h("li", { class: "placeholder" }, "No tests yet."),
    );
    await trashCard.refresh();
  }

  const element = h(
    "div",
    { class: "stack" },
    h(
      "div",
      { class: "heading page" },
      h("div", {}, h("h1", {}, "Tests"), createNote("Open one, tick two to compare them, or tick one to compare it with a file.")),
      h(
        "div",
        { class: "row" },
        compareButton,
        createLink("Inspect parts", "#/inspection", { class: "button unit-only" }),
        createLink("New test", "#/new", { class: "button primary operator-only" }),
      ),
    ),
    h("div", { class: "pair lopsided" }, h("section", { class: "card", "aria-label": "Tests" }, list), createUploadCard()),
    trashCard.element,
  );
  return { element, refresh: refreshView };
}
