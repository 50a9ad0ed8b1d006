// The investment register, which is the same in every period.

import { linkTo } from "../address.js";
import { chooserWithPanel } from "../choosers.js";
import { allRows } from "../data.js";
import { card, element, softNote, subheading } from "../elements.js";
import { decimals, inWords, percent, pricingYear, threeDecimals, wholeNumber } from "../formats.js";
import { distinct, largestFirst, pivot, sum } from "../lists.js";
import { moneyColumns, TOTALLED, table } from "../tables.js";
import { doubtWarnings, howSureCard } from "./how_sure.js";

const METHOD_NAMES = {
  simple: "Simple",
  resiliency: "Resiliency",
  price_quantity: "Price-quantity",
  given: "Given",
};
const REGISTER_NOTE = "By pricing year, April to March, whichever period is chosen.";

function ofInvestment(tableName, investment) {
  return allRows(tableName).filter((row) => row.investment === investment);
}

/** Charges with a row for each value of the first column, and a column for each pricing year. */
function pricingYearsTable(charges, firstColumn) {
  if (!charges.length) return softNote("There are no charges.");
  const [, down] = firstColumn;
  const inOrder = [...charges].sort((a, b) => a.pricing_year - b.pricing_year);
  const [rows, years] = pivot(inOrder, down, "pricing_year", "charge");
  const [, lastKey] = years.at(-1);
  const columns = moneyColumns(years.map(([year, key]) => [pricingYear(year), key]));
  return table(largestFirst(rows, lastKey), [firstColumn, ...columns]);
}

function outcomeOf(group) {
  if (!group.final_group) return "removed";
  if (group.future) return "future group";
  return group.final_group === group.group_name ? "kept" : `joins ${group.final_group}`;
}

function groupsTable(investment, method) {
  const groups = ofInvestment("investment_groups", investment);
  const pays = (group) => group.final_group && !group.future;
  const totalNpb = sum(groups.filter(pays), "npb");
  const rows = groups
    .map((group) => ({
      ...group,
      share: pays(group) ? group.npb / totalNpb : null,
      outcome: outcomeOf(group),
    }))
    .sort((a, b) => b.npb - a.npb);
  const npbIsShare = method === "simple" || method === "given";
  const columns = [
    ["Group", "group_name", inWords],
    ["Benefit", "benefit", inWords],
    ["NPB", "npb", npbIsShare ? threeDecimals : wholeNumber],
    ["Allocator", "ira", wholeNumber],
    ["Share", "share", percent],
    ["Outcome", "outcome", inWords],
  ];
  return table(rows, columns, 10);
}

function allocationsTable(investment) {
  const allocations = ofInvestment("investment_allocations", investment);
  if (!allocations.length) return null;
  const [customers, dates] = pivot(allocations, "customer", "from_date", "allocation");
  const [, lastKey] = dates.at(-1);
  const columns = dates.map(([day, key]) => [`From ${day}`, key, percent, TOTALLED]);
  return table(largestFirst(customers, lastKey), [["Customer", "customer"], ...columns], 10);
}

/** The events that moved some allocations. A starting weight is the starting allocation. */
function adjustmentsSection(investment) {
  const adjustments = ofInvestment("investment_adjustments", investment);
  if (!adjustments.length) return null;
  const fourDecimals = decimals(4);
  const columns = [
    ["Customer", "customer"],
    ["From", "from_date"],
    ["Event", "event", inWords],
    [
      "Change in weight",
      "weight_change",
      (change) => `${change > 0 ? "+" : ""}${fourDecimals(100 * change)}%`,
    ],
    ["Working", "working"],
    ["Source", "source"],
  ];
  return [
    subheading("Adjustments"),
    softNote(
      "Allocations are in proportion to weights, which start as the starting allocations. The formulas are our reading.",
    ),
    table(adjustments, columns, 10),
  ];
}

function investmentPanel(investment) {
  const [{ method, reason }] = ofInvestment("investment_methods", investment);
  return [
    element("p", {}, `${METHOD_NAMES[method]}: ${reason}.`),
    subheading("Customer groups"),
    groupsTable(investment, method),
    subheading("Allocations"),
    allocationsTable(investment),
    adjustmentsSection(investment),
  ];
}

function registerCard(register) {
  const columns = [
    ["Investment", "investment"],
    ["Method", "method", (method) => METHOD_NAMES[method]],
    ["Why", "reason"],
  ];
  return card(
    "The register",
    "The Assumptions Book cites clauses 51, 52, 64 and 83 without printing them, so those formulas are our " +
      "reading. NPB is in MWh under clause 51 alone and under resiliency, and a share under the simple method.",
    table(register, columns),
  );
}

function drawInvestments() {
  const register = allRows("investment_methods");
  const charges = allRows("investment_charges");
  return [
    doubtWarnings(),
    registerCard(register),
    card("Charges by investment", REGISTER_NOTE, pricingYearsTable(charges, ["Investment", "investment"])),
    card(
      "Charges by customer",
      "tpm explain prints the working behind any of these.",
      pricingYearsTable(charges, ["Customer", "customer", linkTo("Customers")]),
    ),
    card(
      "One investment",
      null,
      chooserWithPanel("Investment", distinct(register, "investment"), investmentPanel),
    ),
    howSureCard(),
  ];
}

export const investmentsView = {
  name: "Investments",
  draw: drawInvestments,
  isShown: () => allRows("investment_methods").length > 0,
  needsPeriod: false,
};

export function registerChargesCard(customer) {
  const charges = allRows("investment_charges").filter((row) => row.customer === customer);
  if (!charges.length) return null;
  return card(
    "Investments in the register",
    REGISTER_NOTE,
    pricingYearsTable(charges, ["Investment", "investment"]),
  );
}

function eventsOn(investment, day) {
  const events = ofInvestment("investment_adjustments", investment)
    .filter((row) => row.from_date === day && row.weight_change)
    .map((row) => `${row.customer}: ${inWords(row.event).toLowerCase()}`);
  return [...new Set(events)];
}

/** A row for each date on which the customer's allocation changed, with the events of that day. */
function allocationHistory(investment, customer) {
  const allocations = ofInvestment("investment_allocations", investment);
  const history = [];
  for (const day of distinct(allocations, "from_date").sort()) {
    const own = allocations.find((row) => row.from_date === day && row.customer === customer);
    const allocation = own?.allocation ?? 0;
    if (allocation === history.at(-1)?.allocation) continue;
    const reasons = eventsOn(investment, day);
    if (!history.length) reasons.unshift("Starting allocation");
    history.push({ investment, from_date: day, allocation, why: reasons.join("; ") });
  }
  return history;
}

export function allocationHistoryCard(customer) {
  const allocations = allRows("investment_allocations").filter((row) => row.customer === customer);
  const history = distinct(allocations, "investment").flatMap((investment) =>
    allocationHistory(investment, customer),
  );
  if (!history.length) return null;
  const columns = [
    ["Investment", "investment"],
    ["From", "from_date"],
    ["Allocation", "allocation", percent],
    ["Why", "why"],
  ];
  return card("Its allocations through time", null, table(history, columns, 12));
}
