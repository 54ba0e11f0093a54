// View of the classroom: the teacher's table, a pupil's laboratory, or the form with which a viewer joins.

import { postJson, setToken } from "../api.js";
import { appState, reloadSession } from "../app_state.js";
import { h, setChildren } from "../dom.js";
import { createActionHandler, createCard, createField, createNote } from "../widgets.js";

const MAX_PUPIL_NAME_CHARACTERS = 40;

export function createClassroomView() {
  if (!appState.isOperator) return createJoinView();
  const element = h("div");
  let subview = null;
  // Imported on demand, to keep the page's first load small.
  async function refreshView() {
    if (!subview) {
      subview = appState.isPupil
        ? (await import("../classroom/laboratory.js")).createLaboratory()
        : (await import("../classroom/class_table.js")).createClassTable();
      setChildren(element, subview.element);
    }
    await subview.refresh();
  }
  return { element, refresh: refreshView };
}

function createJoinView() {
  const nameInput = h("input", { required: true, maxlength: MAX_PUPIL_NAME_CHARACTERS, autocomplete: "off" });
  const handleSubmit = createActionHandler(async () => {
    setToken((await postJson("classroom/workspaces", { name: nameInput.value })).token);
    await reloadSession();
  });
  const element = createCard(
    "Join the class",
    { class: "locked", id: "join" },
    h("p", {}, "You get a laboratory of your own: a plate to tap, a bridge to crack, and your own sounds."),
    h(
      "form",
      { class: "row bottom", onsubmit: handleSubmit },
      createField("Your name", nameInput),
      h("button", { class: "primary" }, "Join"),
    ),
    createNote("The teacher sees your name and results, and can show them to the class. All is deleted after the lesson."),
  );
  return { element, refresh: async () => {} };
}
