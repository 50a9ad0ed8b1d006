// Tables that can be sorted and searched.

import { element } from "./elements.js";
import { money, wholeNumber } from "./formats.js";
import { sum } from "./lists.js";
import { state } from "./state.js";

/** Marks a column that has a total. */
export const TOTALLED = true;
const MOST_ROWS_PRINTED = 100;

function describeColumn([title, key, format, totalled], rows) {
  const numeric = rows.some((row) => typeof row[key] === "number");
  return { title, key, format: format ?? String, totalled, numeric };
}

/** A date must not be broken over lines, nor a sentence squeezed to a word a line. */
function textClass(content) {
  if (typeof content !== "string") return null;
  if (/^\d{4}-\d\d(-\d\d)?$/.test(content)) return "date";
  return content.length > 40 ? "sentence" : null;
}

function cell(column, content) {
  return element("td", { class: column.numeric ? "number" : textClass(content) }, content);
}

function bodyRow(row, columns) {
  const cells = columns.map((column) =>
    cell(column, row[column.key] == null ? "" : column.format(row[column.key])),
  );
  return element("tr", {}, cells);
}

function totalRow(rows, columns, title) {
  const cells = columns.map((column, position) => {
    if (column.totalled) return cell(column, column.format(sum(rows, column.key)));
    return cell(column, position === 0 ? title : "");
  });
  return element("tr", {}, cells);
}

/** So that "Otahuhu" finds "Ōtāhuhu". */
function withoutCaseOrMacrons(text) {
  return text
    .normalize("NFD")
    .replace(/\p{Mark}/gu, "")
    .toLowerCase();
}

function rowsMatching(rows, columns, searchText) {
  if (!searchText) return rows;
  const wanted = withoutCaseOrMacrons(searchText);
  const matches = (value) => typeof value === "string" && withoutCaseOrMacrons(value).includes(wanted);
  return rows.filter((row) => columns.some((column) => matches(row[column.key])));
}

/** Blanks come last in either direction. */
function sortedRows(rows, { column, ascending }) {
  const collator = new Intl.Collator("en-NZ");
  return [...rows].sort((firstRow, secondRow) => {
    const [first, second] = [firstRow[column.key], secondRow[column.key]];
    if (first == null || second == null) return (first == null) - (second == null);
    const difference = column.numeric ? first - second : collator.compare(first, second);
    return ascending ? difference : -difference;
  });
}

/** A first click puts numbers largest first and text from A to Z. A second reverses that. */
function headingRow(columns, onSort) {
  let order = null;
  function sortBy(column, heading) {
    order = { column, ascending: order?.column === column ? !order.ascending : !column.numeric };
    for (const other of headings) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", order.ascending ? "ascending" : "descending");
    onSort(order);
  }
  const headings = columns.map((column) => {
    const heading = element("th", { scope: "col", class: column.numeric ? "number" : null });
    heading.append(element("button", { onclick: () => sortBy(column, heading) }, column.title));
    return heading;
  });
  return element("tr", {}, headings);
}

/**
 * Each column is [title, key, format, TOTALLED], and the last two are optional. A format gives text or a node.
 * A table of more than `mostRows` is cut short, and can be searched. Its totals include the rows cut off.
 */
export function table(rows, columnList, mostRows = 15) {
  const columns = columnList.map((column) => describeColumn(column, rows));
  const limit = state.wholeReport ? MOST_ROWS_PRINTED : mostRows;
  let orderedRows = rows;
  let showingAll = false;

  const body = element("tbody");
  const foot = element("tfoot");
  const count = element("span", { class: "soft", role: "status" });
  const more = element("button", { class: "more", onclick: toggleLength });
  const search = element("input", {
    type: "search",
    placeholder: "Search",
    "aria-label": "Search the table",
    oninput: fill,
  });

  function fill() {
    const found = rowsMatching(orderedRows, columns, search.value);
    const shown = showingAll ? found : found.slice(0, limit);
    body.replaceChildren(...shown.map((row) => bodyRow(row, columns)));
    if (columns.some((column) => column.totalled)) {
      foot.replaceChildren(
        totalRow(found, columns, found.length < rows.length ? "Total of those found" : "Total"),
      );
    }
    more.hidden = found.length <= limit;
    more.textContent = showingAll ? "Show fewer" : "Show all";
    count.textContent =
      shown.length < rows.length ? `${wholeNumber(shown.length)} of ${wholeNumber(rows.length)} rows` : "";
  }

  function toggleLength() {
    showingAll = !showingAll;
    fill();
    if (!showingAll) more.scrollIntoView({ block: "nearest" });
  }

  function sort(order) {
    orderedRows = sortedRows(rows, order);
    fill();
  }

  fill();
  const grid = element("table", {}, element("thead", {}, headingRow(columns, sort)), body, foot);
  return element(
    "div",
    {},
    rows.length > mostRows ? search : null,
    element("div", { class: "scroll" }, grid),
    more,
    count,
  );
}

/** Totalled columns of money, from series: [title, key]. */
export function moneyColumns(series) {
  return series.map(([title, key]) => [title, key, money, TOTALLED]);
}
