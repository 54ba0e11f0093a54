// Loss factor, mode count and mobility by third octave, beside the resolved modes and plate theory. The card is collapsed by default.

import { API_ROOT, getJson } from "../api.js";
import { createAxis, createChart, createLineSeries, createMarker, createScatterSeries } from "../charts.js";
import { h, setChildren } from "../dom.js";
import { formatSignificant } from "../format.js";
import { createCells, createLink, createNote, createTable } from "../widgets.js";

const hasValues = (series) => series.y.some((value) => value !== null);

export const createTextTable = ([headings, ...rows]) =>
  createTable(
    headings,
    rows.map((row) => h("tr", {}, createCells(...row))),
  );

export function createBandStatisticsCard(testReference) {
  let pendingRequest = null;
  let requestCount = 0;
  const lossChart = createChart("Loss factor and number of modes against frequency", "tall");
  const mobilityChart = createChart("Mean mobility against frequency", "low");
  const [note, tableBox] = [createNote(), h("div")];
  const element = h(
    "details",
    { class: "card wide", id: "band-statistics", ontoggle: loadFigure },
    h("summary", {}, h("h2", {}, "Damping by third octave")),
    lossChart.element,
    mobilityChart.element,
    note,
    tableBox,
  );

  async function loadFigure() {
    if (!element.open || !pendingRequest) return;
    const [request, requestNumber] = [pendingRequest, ++requestCount];
    pendingRequest = null;
    try {
      const figure = await request();
      if (requestNumber === requestCount) renderFigure(figure);
    } catch (error) {
      pendingRequest ??= request;
      note.textContent = error.message;
    }
  }

  function renderFigure(figure) {
    lossChart.element.hidden = tableBox.hidden = !figure;
    mobilityChart.element.hidden = !figure?.mobility_mm_per_n_s.some(Boolean);
    note.textContent = figure
      ? describeFigure(figure)
      : "No third octave has a measurable decay. That needs taps, and a source with an anti-alias filter.";
    if (!figure) return;
    const centresHz = figure.centres_hz;
    const createTheorySeries = (values) => createLineSeries(centresHz, values, "fitted", { name: "Plate theory", dash: true });
    const createBandDots = (values, error) => createScatterSeries(centresHz, values, "accent", { name: "Third octaves", error });
    const limitsHz = [centresHz[0], centresHz.at(-1), figure.coincidence_hz ?? centresHz[0]];
    const shared = {
      x: createAxis("Frequency, Hz", { log: true, range: [Math.min(...limitsHz) / 1.2, Math.max(...limitsHz) * 1.2] }),
      marks: [
        figure.coincidence_hz && createMarker(figure.coincidence_hz, "fitted", { isHighlighted: true }),
        figure.resolved_up_to_hz && createMarker(figure.resolved_up_to_hz, "muted", { isHighlighted: true }),
      ].filter(Boolean),
    };
    lossChart.render(() => ({
      ...shared,
      y: createAxis("Loss factor, %", { log: true }),
      series: [
        createScatterSeries(figure.modes_hz, figure.mode_loss_percent, "muted", { name: "Modes found", size: 6, hollow: true }),
        createTheorySeries(figure.theory_loss_percent),
        createBandDots(figure.loss_percent, figure.loss_std_percent),
      ].filter(hasValues),
      lower: {
        y: createAxis("Modes", { includeZero: true }),
        series: [
          createScatterSeries(centresHz, figure.found_counts, "muted", { size: 6, hollow: true }),
          createTheorySeries(figure.theory_counts),
          createBandDots(figure.estimated_counts, figure.estimated_count_stds),
        ].filter(hasValues),
      },
    }));
    mobilityChart.render(() => ({
      ...shared,
      y: createAxis("Mobility, mm/(N s)", { log: true }),
      series: [
        createTheorySeries(figure.theory_mobility_mm_per_n_s),
        createBandDots(figure.mobility_mm_per_n_s, figure.mobility_std_mm_per_n_s),
      ].filter(hasValues),
    }));
    const csvUrl = `${API_ROOT}/tests/${testReference}/band-statistics.csv`;
    setChildren(tableBox, createTextTable(figure.table), createLink("Bands (CSV)", csvUrl, { download: true, class: "button small" }));
  }

  return {
    element,
    /** Show `figure`, or else the one for the plate of the test's plan, once the card is open. */
    render(figure) {
      pendingRequest = async () => figure ?? getJson(`tests/${testReference}/band-figure`);
      loadFigure();
    },
  };
}

function describeFigure(figure) {
  return [
    "A band’s loss factor comes from the decay of its energy, so it needs no single mode.",
    figure.resolved_up_to_hz && `Modes are resolved up to the grey line at ${formatSignificant(figure.resolved_up_to_hz, 3)} Hz.`,
    figure.coincidence_hz
      ? `The orange line at ${formatSignificant(figure.coincidence_hz, 3)} Hz is coincidence. Theory has the material’s loss, radiation near coincidence, and the mobility far from the edges.`
      : "For plate theory, give the size and the mass under Material.",
    !figure.mobility_mm_per_n_s.some(Boolean) &&
      "Mobility and modal density need a calibrated hammer and sensor, and a hit at the sensor’s point.",
  ]
    .filter(Boolean)
    .join(" ");
}
