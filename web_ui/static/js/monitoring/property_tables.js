// Tables of the tracked modes' damping and shapes, compared with the baseline.

import { h } from "../dom.js";
import { formatFixed, formatSigned } from "../format.js";
import { createCells, createNote, createTable } from "../widgets.js";

const createRow = (...cells) => h("tr", {}, createCells(...cells));

/** Return a table by mode and, with several sensors, one by sensor; nothing until damping or shape is judged. */
export function createPropertyTables({ modes, sensors }) {
  if (modes.every((mode) => mode.damping_shift_percent === null && mode.mac === null)) return [];
  const columnCount = sensors.length ? 4 : 3;
  const modeRows = modes.map(({ name, damping_percent: dampingPercent, damping_shift_percent: shiftPercent, mac }) =>
    createRow(...[name, formatFixed(dampingPercent, 2), formatSigned(shiftPercent, 0), formatFixed(mac, 3)].slice(0, columnCount)),
  );
  const sensorRows = sensors.map((sensor) => createRow(sensor.name, formatFixed(sensor.comac, 3), formatFixed(sensor.change_percent, 1)));
  return [
    createTable(["Mode", "Damping, %", "Its change, %", "MAC"].slice(0, columnCount), modeRows, { id: "properties" }),
    sensors.length > 0 && createTable(["Sensor", "COMAC", "Shape change, %"], sensorRows, { id: "sensors" }),
    createNote(
      "Changes compare the last day with the baseline. Healthy damping varies by tens of per cent.",
      sensors.length > 0 && " MAC and COMAC are 1 for unchanged shapes.",
    ),
  ];
}
