// The log of alarms and notices, and the list of raw records for each measurement.

import { API_ROOT, getJson, postJson } from "../api.js";
import { coalesceCalls } from "../app_state.js";
import { h, updateChildren } from "../dom.js";
import { formatCount, formatDateTime, formatFixed } from "../format.js";
import { createButton, createCard, createField, createLink, createNote } from "../widgets.js";
import { acknowledgeAlarm, formatShifts } from "./condition.js";

const MAX_LISTED_MEASUREMENTS = 5;

async function analyseMeasurement(measurementId) {
  const { id: testId } = await postJson(`monitoring/measurements/${measurementId}/analyse`);
  location.hash = `#/results/${testId}`;
}

const createDownloadLink = (label, path) => createLink(label, `${API_ROOT}/monitoring/${path}`, { download: true, class: "button small" });

/** Return the buttons of a measurement. An ambient record cannot be analysed as a test. */
const createRecordActions = (measurementId, isAmbient, labelSuffix = "") => [
  createDownloadLink(`Download${labelSuffix}`, `measurements/${measurementId}/${isAmbient ? "record.csv" : "records.hrma"}`),
  !isAmbient &&
    createButton(`Analyse${labelSuffix}`, () => analyseMeasurement(measurementId), {
      class: "small operator-only",
      "data-key": `analyse ${measurementId}`,
    }),
];

function formatOutcome({ ended: endedS, superseded: supersededS }) {
  if (supersededS) return ` Still present when the baseline was discarded, ${formatDateTime(supersededS)}.`;
  return endedS && ` Over by ${formatDateTime(endedS)}.`;
}

function createAlarmRow(alarm) {
  const adjacentMeasurements = [
    [alarm.records_before, " before"],
    [alarm.records_after, " after"],
  ].filter(([measurementId]) => measurementId);
  return h(
    "li",
    {},
    h(
      "div",
      {},
      h("b", {}, formatDateTime(alarm.time)),
      h("span", { class: alarm.acknowledged ? "pill" : "pill bad" }, alarm.acknowledged ? "Alarm, acknowledged" : "Alarm"),
      createNote(formatShifts(alarm), formatOutcome(alarm)),
    ),
    !alarm.acknowledged &&
      createButton("Acknowledge", () => acknowledgeAlarm(alarm), {
        class: "small operator-only",
        "data-key": `acknowledge ${alarm.id}`,
        "aria-label": `Acknowledge alarm ${alarm.id}`,
      }),
    adjacentMeasurements.map(([measurementId, labelSuffix]) =>
      h("div", { class: "row" }, createRecordActions(measurementId, alarm.records_ambient, labelSuffix)),
    ),
  );
}

const createNoticeRow = (notice) =>
  h(
    "li",
    {},
    h(
      "div",
      {},
      h("b", {}, formatDateTime(notice.time)),
      h("span", { class: notice.ended || notice.superseded ? "pill" : "pill warn" }, "Notice"),
      createNote(formatShifts(notice), formatOutcome(notice)),
    ),
  );

/** Return list items for `alarms` and `notices`, newest first. A notice that escalated is listed only as its alarm. */
export function createLogRows(alarms, notices) {
  const standaloneNotices = notices.filter((notice) => notice.kind !== "frequency" || !alarms.some((alarm) => alarm.time === notice.ended));
  const rows = [
    ...alarms.map((alarm) => [alarm.time, createAlarmRow(alarm)]),
    ...standaloneNotices.map((notice) => [notice.time, createNoticeRow(notice)]),
  ];
  return rows.length
    ? rows.sort(([firstTime], [secondTime]) => secondTime - firstTime).map(([, row]) => row)
    : h("li", { class: "placeholder" }, "None so far.");
}

export function createRecordsCard() {
  const list = h("ul", { class: "list records" });
  const untilInput = h("input", { type: "datetime-local", onchange: () => refreshRecords() });
  const element = createCard(
    "Raw records",
    { id: "records", class: "stack" },
    createField("Up to", untilInput),
    list,
    createNote(
      "Analyse makes a test of a measurement's hits. Read an ambient record with hrma analyse --ambient. The oldest records make way for new ones.",
    ),
  );
  const refreshRecords = coalesceCalls(async () => {
    const untilS = untilInput.value ? Math.max(new Date(untilInput.value) / 1000 + 60, 0) : null;
    const records = await getJson("monitoring/measurements", { until: untilS, count: MAX_LISTED_MEASUREMENTS });
    const { measurements, strong_motion: strongMotionRecords } = records;
    element.hidden = !measurements.length && !strongMotionRecords.length && !untilInput.value;
    updateChildren(list, records, () => [
      strongMotionRecords.map(createStrongMotionRow),
      measurements.length ? measurements.map(createRecordRow) : h("li", { class: "placeholder" }, "No measurement is that old."),
    ]);
  });
  element.hidden = true;
  return { element, refresh: refreshRecords };
}

const createStrongMotionRow = ({ id, time }) =>
  h(
    "li",
    {},
    h("div", {}, h("b", {}, formatDateTime(time)), h("span", { class: "pill warn" }, "Strong motion")),
    h("div", { class: "row" }, createDownloadLink("Download", `strong-motion/${id}/record.csv`)),
  );

const createRecordRow = ({ id, time, temperature_c: temperatureC, records: recordCount, ambient: isAmbient }) =>
  h(
    "li",
    {},
    h(
      "div",
      {},
      h("b", {}, formatDateTime(time)),
      createNote(
        `Measurement ${id} · ${formatCount(recordCount, "record")}`,
        temperatureC !== null && ` · ${formatFixed(temperatureC, 1)} °C`,
      ),
    ),
    h("div", { class: "row" }, createRecordActions(id, isAmbient)),
  );
