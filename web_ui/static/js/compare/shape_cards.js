// The cards that compare shapes: pairs side by side, the MAC matrix and the COMAC.

import { h, setChildren } from "../dom.js";
import { formatFixed, formatFrequency } from "../format.js";
import { createThumbnail } from "../shape/thumbnail.js";
import { createCard, createCells, createDefinitionList, createNote, createTable } from "../widgets.js";

const LISTED_COMAC_COUNT = 12;

export function createShapeCards() {
  const element = h("div", { class: "stack" });
  const renderCards = (comparison) => {
    const cards = [createPairsCard(comparison), createMatrixCard(comparison), createComacCard(comparison)];
    element.hidden = !cards.some(Boolean);
    setChildren(element, cards);
  };
  return { element, render: renderCards };
}

function createPairsCard({ pairs }) {
  const figures = pairs
    .filter((pair) => pair.thumbnails?.every(Boolean))
    .map((pair) =>
      h(
        "figure",
        {},
        pair.thumbnails.map(createThumbnail),
        h("figcaption", { class: "note" }, `${formatFrequency(pair.reference_hz)} · MAC ${formatFixed(pair.mac, 2)}`),
      ),
    );
  return figures.length > 0 && createCard("Shapes: A beside B", { id: "paired-shapes" }, h("div", { class: "shape-pairs" }, figures));
}

function createMatrixCard({ mac_matrix: rows, min_mac: minMac, pairs }) {
  if (!rows) return null;
  const createRow = (values, index) =>
    h(
      "tr",
      {},
      h("th", { scope: "row" }, `A${index + 1}`),
      createCells(...values.map((value) => h(value >= minMac ? "b" : "small", {}, formatFixed(value, 2)))),
    );
  const isTruncated = pairs.some((pair) => pair.reference_number > rows.length || pair.test_number > rows[0].length);
  return createCard(
    "MAC matrix",
    { id: "cross-mac" },
    createTable(["Mode", ...rows[0].map((_, index) => `B${index + 1}`)], rows.map(createRow)),
    createNote("1 for equal shapes, 0 for unrelated ones.", isTruncated && " These are the lowest modes."),
  );
}

function createComacCard({ comac }) {
  const entries = [...comac].sort((first, second) => first.comac - second.comac).slice(0, LISTED_COMAC_COUNT);
  return (
    entries.length > 0 &&
    createCard(
      "Lowest COMAC",
      { id: "comac" },
      createDefinitionList(entries.map((entry) => [`${entry.point} ${entry.direction}`, formatFixed(entry.comac, 3)])),
      createNote("The agreement at one point over all pairs. A low value marks where the shapes differ."),
    )
  );
}
