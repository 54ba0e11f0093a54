// The monitored structure's condition, with the button that acknowledges an open alarm.

import { postJson } from "../api.js";
import { appState } from "../app_state.js";
import { h } from "../dom.js";
import { formatCount, formatDateTime, formatFixed } from "../format.js";
import { createButton, createDefinitionList, requestConfirmation } from "../widgets.js";

const CONDITION_STYLES = {
  learning: ["idle", "Learning"],
  normal: ["good", "No drift"],
  notice: ["warn", "Notice"],
  shifted: ["bad", "Shifted"],
  unknown: ["idle", "Unknown"],
};

/** Return the description of an alarm or a notice in local time. The server's own message uses UTC. */
export function formatShifts({ shifts_percent: shiftsPercent, since: sinceS, kind, explanation }) {
  if (kind === "damping" || kind === "shape") return explanation;
  const descriptions = Object.entries(shiftsPercent).map(
    ([name, shiftPercent]) => `${name} ${shiftPercent < 0 ? "fell" : "rose"} ${formatFixed(Math.abs(shiftPercent), 2)} %`,
  );
  return `${descriptions.join(", ") || "Modes moved"} since ${formatDateTime(sinceS)}. ${explanation}`.trim();
}

export const acknowledgeAlarm = (alarm) => postJson(`monitoring/alarms/${alarm.id}/acknowledge`);

/** Return what has changed since `alarm` was raised. The first sentence of a "shifted" reason repeats the alarm. */
function formatCurrentState(alarm, condition, reason) {
  if (alarm.superseded) return `The baseline has been relearnt since. ${reason}`;
  if (condition === "shifted" && !alarm.ended) return reason.split(". ").slice(1).join(". ");
  return `Now: ${reason}`;
}

async function confirmClock() {
  const detail = "Do this only if the unit's date and time are right. Measurements dated after them are moved back, so that they end now.";
  if (await requestConfirmation("Correct the history's dates?", detail, "Correct")) await postJson("monitoring/confirm-clock");
}

function createConditionBanner({ condition, reason, baseline }, alarms) {
  const openAlarms = alarms.filter((alarm) => !alarm.acknowledged);
  if (openAlarms.length) {
    const currentStateText = formatCurrentState(openAlarms[0], condition, reason);
    return h(
      "div",
      { class: "verdict condition bad", role: "alert" },
      h(
        "div",
        {},
        h("strong", {}, "Alarm"),
        h("p", {}, formatShifts(openAlarms[0])),
        currentStateText && h("p", {}, currentStateText),
        openAlarms.length > 1 && h("p", {}, `${formatCount(openAlarms.length - 1, "earlier alarm")} to acknowledge.`),
      ),
      createButton("Acknowledge", () => acknowledgeAlarm(openAlarms[0]), { class: "large operator-only" }),
    );
  }
  const [severity, title] = CONDITION_STYLES[condition];
  return h(
    "div",
    { class: `verdict condition ${severity}`, role: "status" },
    h(
      "div",
      {},
      h("strong", {}, title),
      h("p", {}, reason),
      condition === "shifted" && h("p", {}, "It stays so until the modes come back, or you relearn the baseline."),
      condition === "learning" && [
        h("p", {}, `${Math.floor(100 * baseline.progress)} % done, from ${formatCount(baseline.rows, "measurement")}.`),
        h("progress", { value: baseline.progress, "aria-label": "Baseline" }),
      ],
    ),
  );
}

function formatNextMeasurement({ next_in_s: waitS, measuring: isMeasuring, excitation }) {
  if (!excitation) return "Stopped";
  if (isMeasuring) return excitation === "impacts" ? "At the next impact" : "Now";
  return waitS === null ? "When asked" : formatDateTime(Date.now() / 1000 + waitS);
}

/** Return [data, createChildren] for each section. They update separately, so that the countdown does not replace a button. */
export const createConditionSections = (overview, alarms) => ({
  banner: [[overview.condition, overview.reason, overview.baseline, alarms], () => createConditionBanner(overview, alarms)],
  summary: [
    overview,
    () =>
      createDefinitionList([
        ["Last measured", formatDateTime(overview.last_time)],
        ["Next", formatNextMeasurement(overview)],
        ["Measurements", [overview.measurements, overview.excitation].filter((part) => part !== "").join(", by ")],
        ["Temperature", overview.temperature_c === null ? "Not measured" : `${formatFixed(overview.temperature_c, 1)} °C`],
      ]),
  ],
  notes: [
    [overview.problems, overview.notes, overview.reason],
    () => [
      overview.problems
        .filter((text) => !appState.status.health.problems.includes(text) && !overview.reason.includes(text))
        .map((text) => h("p", { class: "banner warn" }, text)),
      overview.clock_behind && h("div", { class: "row operator-only" }, createButton("The clock is right", confirmClock)),
      overview.notes.map((text) => h("p", { class: "banner" }, text)),
    ],
  ],
});
