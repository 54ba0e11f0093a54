// The operator's list of deleted tests and photos.

import { deleteResource, getJson, postJson } from "../api.js";
import { appState } from "../app_state.js";
import { h, updateChildren } from "../dom.js";
import { formatDateTime } from "../format.js";
import { createButton, createCard, createNote, requestConfirmation } from "../widgets.js";

function createItemRow({ kind, id, deleted_unix_s: deletedUnixS, test_name: testName, caption }) {
  const label = kind === "tests" ? testName : `Photo ${caption ? `“${caption}” ` : ""}of ${testName}`;
  const path = `trash/${kind}/${id}`;
  const createAction = (text, onClick) =>
    createButton(text, onClick, { class: "small", "aria-label": `${text} ${label}`, "data-key": `${text} ${path}` });
  return h(
    "li",
    {},
    h("div", {}, h("b", {}, label), createNote(`Deleted ${formatDateTime(deletedUnixS)}`)),
    createAction("Restore", () => postJson(`${path}/restore`)),
    createAction("Erase", async () => {
      if (await requestConfirmation(`Erase ${label}?`, "This cannot be undone.", "Erase")) await deleteResource(path);
    }),
  );
}

export function createTrashCard() {
  const list = h("ul", { class: "list", id: "trash" });
  const element = createCard("Trash", { hidden: true }, list, createNote("These are erased, oldest first, when storage runs out."));
  async function refreshItems() {
    const { items } = appState.isOperator ? await getJson("trash") : { items: [] };
    element.hidden = !items.length;
    updateChildren(list, items, () => items.map(createItemRow));
  }
  return { element, refresh: refreshItems };
}
