// Charts of damping ratio and modal overlap against frequency.

import { createAxis, createChart, createLineSeries, createScatterSeries } from "../charts.js";
import { createCard, createNote } from "../widgets.js";

const MERGING_OVERLAP_PERCENT = 30;
const MAX_LINEAR_AXIS_RATIO = 40; // max / min above which the axis is logarithmic

const getPercentages = (modes, getRatio) => modes.map((mode) => getRatio(mode) && 100 * getRatio(mode));

const createModeSeries = (modes, getRatio, options) =>
  createScatterSeries(
    modes.map((mode) => mode.frequency_hz),
    getPercentages(modes, getRatio),
    "accent",
    options,
  );

function createFrequencyFigure(title, series) {
  const positiveValues = series.flatMap(({ y }) => y).filter((value) => value > 0);
  return {
    x: createAxis("Frequency, Hz"),
    y: createAxis(title, { includeZero: true, log: Math.max(...positiveValues) > MAX_LINEAR_AXIS_RATIO * Math.min(...positiveValues) }),
    series,
  };
}

function createDampingFigure({ modes }) {
  const upperBoundModes = modes.filter((mode) => mode.decay_upper_bound_per_s !== null);
  const measuredModes = modes.filter((mode) => mode.is_resolved && !upperBoundModes.includes(mode));
  return createFrequencyFigure("Damping ratio, %", [
    createModeSeries(measuredModes, (mode) => mode.damping_ratio, { error: getPercentages(measuredModes, (mode) => mode.damping_std) }),
    createModeSeries(upperBoundModes, (mode) => mode.decay_upper_bound_per_s / (2 * Math.PI * mode.frequency_hz), {
      hollow: true,
      name: upperBoundModes.length > 0 ? "Upper bound" : null,
    }),
  ]);
}

function createOverlapFigure({ modes, bands, resolved_up_to_hz: limitHz }) {
  const figure = createFrequencyFigure("Modal overlap, %", [createModeSeries(modes, (mode) => mode.overlap)]);
  // Above the limit, missing modes make the overlap too low.
  const bandsWithOverlap = bands.filter((band) => band.modal_overlap !== null && band.high_hz <= (limitHz ?? Infinity));
  figure.series.unshift(
    createLineSeries(
      bandsWithOverlap.flatMap((band) => [band.low_hz, band.high_hz, null]),
      bandsWithOverlap.flatMap((band) => [100 * band.modal_overlap, 100 * band.modal_overlap, null]),
      "measured",
      { width: 3 },
    ),
  );
  const rangeHz = [bands[0]?.low_hz ?? modes[0].frequency_hz, bands.at(-1)?.high_hz ?? modes.at(-1).frequency_hz];
  figure.series.push(createLineSeries(rangeHz, [MERGING_OVERLAP_PERCENT, MERGING_OVERLAP_PERCENT], "fitted", { width: 1.2, dash: true }));
  return figure;
}

const CARD_DEFINITIONS = [
  [
    "damping",
    "Damping",
    createDampingFigure,
    (summary) => summary.modes.filter((mode) => mode.is_resolved).length > 1,
    "Bars are one standard deviation. Only resolved modes are shown.",
  ],
  [
    "overlap",
    "Modal overlap",
    createOverlapFigure,
    (summary) => summary.modes.some((mode) => mode.overlap !== null),
    "A mode’s width over the distance to its nearest neighbour; bars are the bands’ means. Above the dashed line, peaks begin to merge.",
  ],
];

export function createOverviewCards() {
  return CARD_DEFINITIONS.map(([id, title, createFigure, isApplicable, caption]) => {
    const chart = createChart(title);
    const element = createCard(title, { id }, chart.element, createNote(caption));
    return {
      element,
      render(summary) {
        element.hidden = !isApplicable(summary);
        if (!element.hidden) chart.render(() => createFigure(summary));
      },
    };
  });
}
