// What would change the deeper connection charge: scenarios, peaks, thresholds and the choice of year.

import { linkTo } from "../address.js";
import { barChart, chart, chartText } from "../charts.js";
import { chooserWithPanel } from "../choosers.js";
import { periodRows } from "../data.js";
import { card, notWorkedOut, pair, softNote, subheading } from "../elements.js";
import { money, moneyChange, oneDecimal, role, twoDecimals, wholeNumber } from "../formats.js";
import { distinct, grouped, largestFirst, pivot } from "../lists.js";
import { TOTALLED, table } from "../tables.js";

const COMPARED = [
  ["Base case", "base_charge", money, TOTALLED],
  ["Scenario", "charge", money, TOTALLED],
  ["Difference", "difference", moneyChange, TOTALLED],
];
const PER_MW = [
  ["A MW a year", "annual_per_mw", money],
  ["Present value a MW", "present_value_per_mw", money],
];
const POOLED = "pooled by region";
const WHOLE_PERIOD = "whole";
const MOST_LINES = 6;

function ofScenario(tableName, scenario) {
  return periodRows(tableName).filter((row) => row.scenario === scenario);
}

function differencesBy(charges, ...keys) {
  return largestFirst(grouped(charges, keys, "base_charge", "charge", "difference"), "difference");
}

function peakCostsTable(scenario) {
  const costs = ofScenario("scenario_peak_charges", scenario);
  if (!costs.length) return null;
  return table(costs, [
    ["Customer", "customer"],
    ["Change in peak, MW", "peak_change_mw", oneDecimal],
    ["Change in charge", "difference", moneyChange],
    ...PER_MW,
  ]);
}

function scenarioPanel(scenario) {
  const charges = ofScenario("scenario_charges", scenario);
  const byCustomer = differencesBy(charges, "customer");
  const byClass = differencesBy(charges, "customer_class", "island");
  return [
    barChart(byCustomer.slice(0, 10), "customer", [["Difference", "difference"]]),
    peakCostsTable(scenario),
    subheading("By class and island"),
    table(byClass, [["Class", "customer_class"], ["Island", "island"], ...COMPARED]),
    subheading("By customer"),
    table(byCustomer, [["Customer", "customer", linkTo("Customers")], ...COMPARED], 10),
  ];
}

function scenarioCards() {
  const charges = periodRows("scenario_charges");
  if (!charges.length) return null;
  // The study's own scenarios come before the stock ones, which move the HHI thresholds.
  const isStock = (scenario) => scenario.startsWith("HHI ");
  const scenarios = distinct(charges, "scenario").sort((a, b) => isStock(a) - isStock(b));
  const inGroups = charges.map((row) => ({ ...row, group: `${row.customer_class}, ${row.island}` }));
  const [byScenario, series] = pivot(inGroups, "scenario", "group", "charge");
  return [
    card(
      "Revenue recovered in each scenario",
      "By customer class and island.",
      barChart(byScenario, "scenario", series),
    ),
    card("One scenario against the base case", null, chooserWithPanel("Scenario", scenarios, scenarioPanel)),
  ];
}

function peakChargesCard() {
  // A period that was frozen by an earlier release has only the nodes' figures.
  const byCustomer = periodRows("customer_peak_charges");
  const charges = byCustomer.length ? byCustomer : periodRows("peak_charges");
  const columns = [
    ["Node", "node"],
    ...(byCustomer.length ? [["Customer", "customer"]] : []),
    ["As", "direction", role],
    ["Peak, MW", "peak_mw", oneDecimal],
    ...PER_MW,
  ];
  return card(
    "Effective peak charges",
    "What one more MW of AMD or AMI at a node adds to its owner's charges, short of crossing a threshold.",
    table(largestFirst(charges, "annual_per_mw"), columns, 10),
  );
}

function cliffEdges(measure) {
  const edges = periodRows("cliff_edges").filter((row) => row.measure === measure);
  return largestFirst(edges, "at_stake");
}

function usageThresholdCard() {
  const columns = [
    ["Node", "node"],
    ["Asset", "asset", linkTo("Assets")],
    ["Usage", "value", (share) => `${twoDecimals(100 * share)}%`],
    ["At stake", "at_stake", money],
  ];
  return card(
    "Nodes near the usage threshold",
    "At stake: what the node pays if it is above the threshold.",
    table(cliffEdges("usage_ratio"), columns, 10),
  );
}

function hhiThresholdCard() {
  const columns = [
    ["Asset", "asset", linkTo("Assets")],
    ["Side", "direction", role],
    ["HHI", "value", wholeNumber],
    ["At stake", "at_stake", money],
  ];
  return card(
    "Assets near an HHI threshold",
    "At stake: charges that move if it were as far on the other side.",
    table(cliffEdges("hhi"), columns, 10),
  );
}

/** `years` are series, as `pivot` gives them. */
function yearlyChart(customers, years) {
  if (years.length < 2) return null;
  const lines = customers.slice(0, MOST_LINES).map((row) => ({
    name: chartText(row.customer),
    x: years.map(([year]) => year),
    y: years.map(([, key]) => row[key]),
    mode: "lines+markers",
  }));
  return chart(lines, { xaxis: { type: "category" }, yaxis: { tickformat: "$~s", rangemode: "tozero" } });
}

function stabilityPanel(pooling) {
  const charges = periodRows("yearly_charges").filter((row) => row.pooled === (pooling === POOLED));
  if (!charges.length) return softNote("Nothing to show.");
  const [byCustomer, series] = pivot(charges, "customer", "capacity_year", "charge");
  const [, lastKey] = series.at(-1);
  const customers = largestFirst(byCustomer, lastKey);
  const singleYears = series.filter(([year]) => year !== WHOLE_PERIOD);
  const columns = series.map(([year, key]) => [
    year === WHOLE_PERIOD ? "Whole period" : year,
    key,
    money,
    TOTALLED,
  ]);
  return [
    yearlyChart(customers, singleYears),
    table(customers, [["Customer", "customer", linkTo("Customers")], ...columns], 10),
  ];
}

function stabilityCard() {
  if (!periodRows("yearly_charges").length) return null;
  return card(
    "Stability",
    "Charges had each capacity year been the whole measurement period.",
    chooserWithPanel("Nodes", ["each by itself", POOLED], stabilityPanel),
  );
}

function drawWhatIf() {
  if (!periodRows("asset_recovery").length) return notWorkedOut("deeper_connection_charges");
  return [
    scenarioCards(),
    peakChargesCard(),
    pair(usageThresholdCard(), hhiThresholdCard()),
    stabilityCard(),
  ];
}

export const whatIfView = { name: "What if", draw: drawWhatIf };
