// View in which an operator taps part after part, and sees each pass or fail against a reference test.

import { deleteResource, getJson, postJson } from "../api.js";
import { appState } from "../app_state.js";
import { createToleranceFields, setInitialTolerances } from "../compare/tolerance_fields.js";
import { h, setChildren, updateChildren } from "../dom.js";
import { formatPointName } from "../format.js";
import { createButton, createCard, createCells, createField, createLink, createNote, createTable } from "../widgets.js";

const MAX_LISTED_PARTS = 100;

export function createInspectionView() {
  const referenceSelect = h("select");
  const tolerances = createToleranceFields();
  const startInspection = () => {
    if (!referenceSelect.value) throw new Error("There is no test with modes; measure a good part first.");
    return postJson(`tests/${referenceSelect.value}/inspection`, tolerances.getValues());
  };
  const startCard = createCard(
    "Reference",
    { class: "stack", hidden: true },
    createNote("Each part is tapped as the reference was, and is stored as a test of its own."),
    createField("Reference test", referenceSelect),
    tolerances.element,
    h("div", { class: "row" }, createButton("Start", startInspection, { class: "primary operator-only" })),
  );
  const [heading, guide, partsTable] = [h("div", { class: "heading page" }), h("div", { class: "stack" }), h("div")];
  const verdict = h("div", { id: "part-verdict", role: "status", "aria-live": "assertive" });
  const runningCards = h(
    "div",
    { class: "stack", hidden: true },
    verdict,
    createCard("Next", { id: "next-part" }, guide),
    createCard("Parts", { id: "parts" }, partsTable),
  );

  function renderHeading(inspection) {
    const details = inspection
      ? `Against ${inspection.reference_name}, within ${inspection.tolerance_percent} %.`
      : "Tap part after part, and see each pass or fail.";
    updateChildren(heading, details, () => [
      h("div", {}, h("h1", {}, "Inspect parts"), createNote(details)),
      inspection && createButton("Stop", () => deleteResource("inspection"), { class: "operator-only" }),
    ]);
  }

  /** Show the latest part that has been tapped, so that an earlier pass never stands for a later part. */
  function renderVerdict(parts, openTest) {
    const part = parts.at(openTest?.recent_hits.length ? -1 : -2);
    const [statusClass, title] = { true: ["good", "Pass"], false: ["bad", "Fail"], null: ["", "Wait"] }[part?.passed ?? null];
    verdict.className = `verdict ${statusClass}`;
    updateChildren(verdict, part ?? null, () =>
      part
        ? h(
            "div",
            {},
            h("strong", {}, `Part ${part.number}: ${title}`),
            h("p", {}, removePrefix(part.verdict) || "It is being measured or analysed."),
          )
        : h("div", {}, h("strong", {}, "Ready"), h("p", {}, "Tap the first part.")),
    );
  }

  function renderGuide(part, test) {
    const isCurrent = test?.id === appState.status.current_test_id;
    const lastReport = test?.recent_hits[0];
    const advice = lastReport && !lastReport.accepted && `That hit was rejected: ${lastReport.advice}.`;
    updateChildren(guide, [part, test?.next_point, isCurrent, advice], () => {
      if (!test) return createNote("The next part's test was deleted. Stop, and start again.");
      if (!isCurrent) {
        const resumeButton = createButton("Resume", () => postJson(`tests/${test.id}/resume`), { class: "primary operator-only" });
        return [createNote("Paused: hits go to another test."), h("div", { class: "row" }, resumeButton)];
      }
      return [
        h("p", {}, h("b", {}, `Tap part ${part.number}`), test.next_point && ` at ${formatPointName(test.next_point)}`),
        advice && h("p", { class: "banner warn" }, advice),
        h(
          "div",
          { class: "row" },
          createLink("Show the points", "#/measure"),
          appState.status.demo && createButton("Simulate this part", () => postJson("demo/complete"), { class: "operator-only" }),
        ),
      ];
    });
  }

  function renderParts({ parts, reference_id: referenceId }) {
    const judgedParts = parts.filter((part) => part.passed !== null);
    const createRow = (part) =>
      h(
        "tr",
        {},
        createCells(
          h("a", { href: `#/compare/${referenceId}/${part.test_id}` }, `Part ${part.number}`),
          h("span", { class: `pill ${part.passed ? "good" : "bad"}` }, part.passed ? "Pass" : "Fail"),
          part.passed ? "" : removePrefix(part.verdict),
        ),
      );
    setChildren(
      partsTable,
      createNote(`${judgedParts.filter((part) => part.passed).length} of ${judgedParts.length} passed.`),
      judgedParts.length > 0 && createTable(["Part", "Verdict", "Cause"], judgedParts.slice(-MAX_LISTED_PARTS).reverse().map(createRow)),
    );
  }

  async function refreshView() {
    const [inspection, { tests }] = await Promise.all([getJson("inspection"), getJson("tests")]);
    renderHeading(inspection);
    [startCard.hidden, runningCards.hidden] = [Boolean(inspection), !inspection];
    if (!inspection) {
      const options = tests.filter((test) => test.mode_count > 0).map((test) => [test.id, test.name]);
      return updateChildren(referenceSelect, options, () => options.map(([value, name]) => h("option", { value }, name)));
    }
    setInitialTolerances(inspection);
    const openPart = inspection.parts.at(-1);
    const isOpen = openPart?.passed === null && tests.some((test) => test.id === openPart.test_id);
    const openTest = isOpen ? await getJson(`tests/${openPart.test_id}`) : null;
    renderVerdict(isOpen ? inspection.parts : [...inspection.parts, null], openTest);
    renderGuide(openPart, openTest);
    renderParts(inspection);
  }

  return { element: h("div", { class: "stack" }, heading, startCard, runningCards), refresh: refreshView };
}

const removePrefix = (verdict) => verdict.replace(/^(Pass|Fail): /, "");
