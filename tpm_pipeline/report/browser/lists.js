// Sums, groups and orders of lists of rows. None of these changes the list that it is given.

export function sum(rows, key) {
  return rows.reduce((total, row) => total + (row[key] || 0), 0);
}

export function valuesOf(rows, key) {
  return rows.map((row) => row[key]);
}

export function distinct(rows, key) {
  return [...new Set(valuesOf(rows, key))];
}

/** In order of size, whatever the sign. */
export function largestFirst(rows, key) {
  return [...rows].sort((a, b) => Math.abs(b[key] ?? 0) - Math.abs(a[key] ?? 0));
}

/** One row for each value of the keys, with the other named columns summed. A blank counts as 0. */
export function grouped(rows, keys, ...columns) {
  const groups = new Map();
  for (const row of rows) {
    const identity = JSON.stringify(keys.map((key) => row[key]));
    if (!groups.has(identity)) {
      groups.set(identity, Object.fromEntries(keys.map((key) => [key, row[key]])));
    }
    const group = groups.get(identity);
    for (const column of columns) {
      group[column] = (group[column] ?? 0) + (row[column] || 0);
    }
  }
  return [...groups.values()];
}

/**
 * A row for each value of `down`, with a column of the summed `value` for each value of `across`.
 * Returns those rows, and the new columns as series: [title, key].
 */
export function pivot(rows, down, across, value) {
  const keyOf = new Map(distinct(rows, across).map((title, position) => [title, `column${position}`]));
  const cells = rows.map((row) => ({ [down]: row[down], [keyOf.get(row[across])]: row[value] }));
  return [grouped(cells, [down], ...keyOf.values()), [...keyOf]];
}
