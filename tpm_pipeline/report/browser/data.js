// The study's tables, which content.py packed into the page. A row is a plain object.
import { state } from "./state.js";

export const DATA = JSON.parse(document.getElementById("data").textContent);

const unpackedTables = new Map();

/** A column of text holds each distinct text once, and a code for each row. */
function unpackColumn(column) {
  return column.codes ? column.codes.map((code) => column.names[code] ?? null) : column;
}

function unpackTable(packed) {
  const rows = [];
  for (const [key, column] of Object.entries(packed)) {
    unpackColumn(column).forEach((value, position) => {
      rows[position] ??= {};
      rows[position][key] = value;
    });
  }
  return rows;
}

/** Every row of a table, or none if the study lacks it. The list is shared: copy it before sorting. */
export function allRows(tableName) {
  if (!unpackedTables.has(tableName)) {
    unpackedTables.set(tableName, unpackTable(DATA.tables[tableName] ?? {}));
  }
  return unpackedTables.get(tableName);
}

/** A table's rows for one measurement period: by default, the one that is showing. */
export function periodRows(tableName, periodName = state.period.name) {
  return allRows(tableName).filter((row) => row.measurement_period === periodName);
}

/** A monthly table's rows for the months of the period that is showing. */
export function monthRows(tableName) {
  const months = new Set(state.period.months);
  return allRows(tableName).filter((row) => months.has(row.month));
}
