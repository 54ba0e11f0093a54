// The teacher's live table of workspaces, with the QR code, the projector and the hammer.

import { deleteResource, getJson, PROJECTOR_QUERY, putJson } from "../api.js";
import { coalesceCalls } from "../app_state.js";
import { h, setChildren, updateChildren } from "../dom.js";
import { capitalise, formatCount, formatFrequency, formatMaterialName, formatMusicalNote, formatSignificant } from "../format.js";
import { PA_PER_GPA } from "../plan/panel_fields.js";
import { createQrFigure, LOOPBACK_HINT } from "../views/unit.js";
import { createButton, createCard, createLink, createNote, createPageHeading, createTable, requestConfirmation } from "../widgets.js";

const POLL_INTERVAL_MS = 2000; // the unit's revision does not change with a workspace

const formatMaterial = (name, youngPa) => `${formatMaterialName(name)}, ${formatSignificant(youngPa / PA_PER_GPA, 3)} GPa`;

async function deleteWorkspaces(question, path) {
  if (await requestConfirmation(question, "Pupils’ tests and answers are deleted for good. The unit’s own tests stay.", "Delete")) {
    await deleteResource(path);
  }
}

export function createClassTable() {
  let pollTimer = null;
  const heading = createPageHeading();
  const [qrBox, rowsById] = [h("div"), new Map()];
  const table = createTable(["Pupil", "Current test", "Lowest modes", "Mystery plate", "Bridge", "Actions"], [], { class: "class-table" });
  const placeholder = h("p", { class: "placeholder" }, "No pupil has joined yet.");
  const revealCheckbox = h("input", { type: "checkbox", onchange: () => refreshTable() });

  const refreshTable = coalesceCalls(async () => {
    clearTimeout(pollTimer);
    if (!element.isConnected) return;
    pollTimer = setTimeout(refreshTable, POLL_INTERVAL_MS);
    const classState = await getJson("classroom/workspaces");
    const { workspaces } = classState;
    const correctCount = workspaces.filter(({ answer }) => answer?.is_correct).length;
    heading.setTitle("Class", [formatCount(workspaces.length, "pupil"), `${formatCount(correctCount, "material")} identified`]);
    [table.hidden, placeholder.hidden] = [!workspaces.length, workspaces.length > 0];
    for (const [workspaceId, row] of rowsById) {
      if (!workspaces.some(({ id }) => id === workspaceId) && rowsById.delete(workspaceId)) row.remove();
    }
    for (const workspace of workspaces) renderRow(workspace, classState);
    if (!qrBox.firstChild) {
      const { viewer: viewerLink } = await getJson("links");
      setChildren(qrBox, viewerLink ? createQrFigure(viewerLink, "Scan to join") : createNote(LOOPBACK_HINT));
    }
  });

  /** Update each cell separately, so that a new result does not replace a button during a click. */
  function renderRow(workspace, { projected_id: projectedId, has_hammer: hasHammer }) {
    const { id, name, test, frequencies_hz: frequenciesHz, answer, material, bridge_condition: bridgeCondition } = workspace;
    if (!rowsById.has(id)) {
      const cells = Array.from({ length: 5 }, () => h("td"));
      rowsById.set(id, table.querySelector("tbody").appendChild(h("tr", {}, h("th", { scope: "row" }, name), cells)));
    }
    const [, testCell, modesCell, answerCell, bridgeCell, actionsCell] = rowsById.get(id).cells;
    updateChildren(
      testCell,
      test,
      () => test && [test.name, createNote(`${formatCount(test.hit_count, "hit")} · ${formatCount(test.mode_count, "mode")}`)],
    );
    updateChildren(
      modesCell,
      frequenciesHz,
      () => frequenciesHz.length > 0 && [frequenciesHz.map(formatFrequency).join(", "), createNote(formatMusicalNote(frequenciesHz[0]))],
    );
    updateChildren(answerCell, [answer, revealCheckbox.checked], () => [
      answer && [
        formatMaterial(answer.material, answer.young_pa),
        h(
          "span",
          { class: `pill ${answer.is_correct ? "good" : "warn"}` },
          `${answer.is_correct ? "Right" : "Wrong"}, try ${answer.attempt_count}`,
        ),
      ],
      revealCheckbox.checked && createNote(`Truly ${formatMaterial(material.name, material.young_pa)}`),
    ]);
    updateChildren(bridgeCell, bridgeCondition, () => bridgeCondition && `Bridge: ${capitalise(bridgeCondition)}`);
    const createToggle = (label, path, isPressed) =>
      createButton(label, () => putJson(`classroom/${path}`, { workspace_id: isPressed ? null : id }).then(refreshTable), {
        class: "small toggle",
        "aria-pressed": String(isPressed),
        "aria-label": `${label}: ${name}`,
      });
    updateChildren(actionsCell, [projectedId === id, hasHammer, workspace.has_hammer], () =>
      h(
        "div",
        { class: "row" },
        createToggle("Project", "projector", projectedId === id),
        (hasHammer || workspace.has_hammer) && createToggle("Hammer", "hammer", workspace.has_hammer),
        createButton("Remove", () => deleteWorkspaces(`Remove ${name}?`, `classroom/workspaces/${id}`).then(refreshTable), {
          class: "small",
          "aria-label": `Remove: ${name}`,
        }),
      ),
    );
  }

  heading.setActions(null, () => [
    createLink("Open the projector", `?${PROJECTOR_QUERY}#/results`, { target: "_blank" }),
    createButton("Clear the class", () => deleteWorkspaces("Delete every workspace?", "classroom/workspaces").then(refreshTable)),
  ]);
  const element = h(
    "div",
    { class: "stack" },
    heading.element,
    createCard("Join", { id: "join" }, qrBox),
    createCard(
      "Results",
      { id: "class" },
      placeholder,
      table,
      h("label", { class: "check" }, revealCheckbox, "Show the true materials"),
      createNote("The projector’s window shows the workspace whose Project is pressed, or else the unit. Any viewer can open it."),
    ),
  );
  return { element, refresh: refreshTable };
}
