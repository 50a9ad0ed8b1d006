// The deeper connection charge under other measures of use.

import { linkTo } from "../address.js";
import { barChart } from "../charts.js";
import { chooserWithPanel } from "../choosers.js";
import { periodRows } from "../data.js";
import { card, figures, softNote } from "../elements.js";
import { briefMoney, inWords, money, oneDecimal, wholeNumber } from "../formats.js";
import { distinct, largestFirst, sum } from "../lists.js";
import { state } from "../state.js";
import { moneyColumns, table } from "../tables.js";

const DEFAULT_MEASURE = "gross_and_net";
/** What the card of assets can show besides charges. `absent` stands where a measure finds no use. */
const USAGE_OPTIONS = {
  "HHI of generators": { direction: "upstream", key: "hhi", absent: null, format: wholeNumber },
  "HHI of loads": { direction: "downstream", key: "hhi", absent: null, format: wholeNumber },
  "MW of generators": { direction: "upstream", key: "mw", absent: 0, format: oneDecimal },
  "MW of loads": { direction: "downstream", key: "mw", absent: 0, format: oneDecimal },
};

/** The period's measures as series, [title, key], with the default measure first. */
function measureSeries() {
  const measures = distinct(periodRows("measure_usage"), "measure");
  measures.sort((a, b) => (b === DEFAULT_MEASURE) - (a === DEFAULT_MEASURE));
  return measures.map((measure) => [inWords(measure), measure]);
}

/**
 * A row for each value of `down`, with the summed `key` under each measure, or `absent` where it has no rows.
 * `range` is from the lowest of those to the highest, and the widest comes first.
 */
function byMeasure(rows, down, key, absent = 0) {
  const measures = measureSeries().map(([, measure]) => measure);
  const sums = new Map();
  for (const row of rows) {
    if (!sums.has(row[down])) {
      sums.set(row[down], Object.fromEntries(measures.map((measure) => [measure, absent])));
    }
    const cells = sums.get(row[down]);
    cells[row.measure] = (cells[row.measure] ?? 0) + row[key];
  }
  const withRanges = [...sums].map(([name, cells]) => {
    const values = Object.values(cells).filter((value) => value != null);
    return { [down]: name, ...cells, range: Math.max(...values) - Math.min(...values) };
  });
  return largestFirst(withRanges, "range");
}

function chargesTable(rows, firstColumn) {
  return table(rows, [firstColumn, ...moneyColumns(measureSeries()), ["Range", "range", money]], 10);
}

function assetChargesTable(charges) {
  return chargesTable(byMeasure(charges, "asset", "charge"), ["Asset", "asset", linkTo("Assets")]);
}

function assetUsageTable({ direction, key, absent, format }) {
  const usage = periodRows("measure_usage").filter((row) => row.direction === direction);
  const columns = [
    ["Asset", "asset", linkTo("Assets")],
    ...measureSeries().map(([title, measure]) => [title, measure, format]),
    ["Range", "range", format],
  ];
  return table(byMeasure(usage, "asset", key, absent), columns, 10);
}

function samplingNote() {
  return state.period.notes.filter((note) => note.startsWith("The minimum power distance")).join(" ");
}

function customerChargesCards(charges) {
  if (!charges.length) return null;
  const customers = byMeasure(charges, "customer", "charge");
  const series = measureSeries();
  return [
    figures(
      ...series.map(([title, measure]) => [briefMoney(sum(customers, measure)), `charged by ${title}`]),
    ),
    card(
      "Deeper connection charges by customer",
      `The same HHI and charge steps under each measure of use, with the widest range first. ${samplingNote()}`,
      barChart(customers.slice(0, 8), "customer", series, "group"),
      chargesTable(customers, ["Customer", "customer", linkTo("Customers")]),
    ),
  ];
}

function assetsCard(charges) {
  const options = Object.keys(USAGE_OPTIONS);
  if (charges.length) options.unshift("charges");
  const draw = (option) =>
    option === "charges" ? assetChargesTable(charges) : assetUsageTable(USAGE_OPTIONS[option]);
  return card(
    "By asset",
    `A blank HHI means that the measure finds no use of the asset. ${charges.length ? "" : samplingNote()}`,
    chooserWithPanel("Show", options, draw),
  );
}

export function measureCards() {
  if (!periodRows("measure_usage").length) {
    return softNote("To compare measures of use, name them under [comparison] in tpm.toml.");
  }
  const charges = periodRows("measure_charges");
  return [customerChargesCards(charges), assetsCard(charges)];
}

export function customerMeasuresCard(customer) {
  const charges = periodRows("measure_charges").filter((row) => row.customer === customer);
  if (!charges.length) return null;
  return card("By measure of use", "Its deeper connection charges under each.", assetChargesTable(charges));
}
