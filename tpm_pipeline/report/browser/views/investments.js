// The investment register, which is the same in every period.

import { linkTo } from "../address.js";
import { chooserWithPanel } from "../choosers.js";
import { allRows } from "../data.js";
import { card, element } from "../elements.js";
import { inWords, money, percent, pricingYear, threeDecimals, wholeNumber } from "../formats.js";
import { distinct, largestFirst, pivot, sum } from "../lists.js";
import { TOTALLED, table } from "../tables.js";
import { doubtWarnings, howSureCard } from "./how_sure.js";

const METHOD_NAMES = {
  simple: "Simple",
  resiliency: "Resiliency",
  price_quantity: "Price-quantity",
  given: "Given",
};
const REGISTER_NOTE =
  "By pricing year, April to March, whichever period is chosen. These are not in the totals for a period, where a low-value investment appears with that period's allocations.";

// Charges with a column for each pricing year.
function byPricingYear(charges, down, title, format) {
  const [list, series] = pivot(
    [...charges].sort((a, b) => a.pricing_year - b.pricing_year),
    down,
    "pricing_year",
    "charge",
  );
  return table(largestFirst(list, series.at(-1)[1]), [
    [title, down, format],
    ...series.map(([year, key]) => [pricingYear(year), key, money, TOTALLED]),
  ]);
}

// The events that moved some allocations. A starting weight is the starting allocation.
function adjustmentsTable(steps) {
  const signed = (change) => `${change > 0 ? "+" : ""}${(100 * change).toFixed(4)}%`;
  const columns = [
    ["Customer", "customer"],
    ["From", "from_date"],
    ["Event", "event", inWords],
    ["Change in weight", "weight_change", signed],
    ["Working", "working"],
    ["Source", "source"],
  ];
  return table(steps, columns, 10);
}

// One customer's allocation of each investment from each date, with the events of that day.
function allocationSteps(customer) {
  const allocations = allRows("investment_allocations");
  const steps = [];
  for (const investment of distinct(
    allocations.filter((r) => r.customer === customer),
    "investment",
  )) {
    const history = allocations.filter((r) => r.investment === investment);
    let previous = null;
    for (const day of [...distinct(history, "from_date")].sort()) {
      const allocation = history.find((r) => r.from_date === day && r.customer === customer)?.allocation ?? 0;
      const events = allRows("investment_adjustments")
        .filter((r) => r.investment === investment && r.from_date === day && r.weight_change)
        .map((r) => `${r.customer}: ${inWords(r.event).toLowerCase()}`);
      const why = [...(previous === null ? ["Starting allocation"] : []), ...new Set(events)].join("; ");
      if (allocation !== previous) steps.push({ investment, from_date: day, allocation, why });
      previous = allocation;
    }
  }
  return steps;
}

function registered(name) {
  const own = (source) => allRows(source).filter((r) => r.investment === name),
    { method, reason } = own("investment_methods")[0];
  const [shares, dates] = pivot(own("investment_allocations"), "customer", "from_date", "allocation");
  const steps = own("investment_adjustments");
  const kept = (r) => r.final_group && !r.future,
    gain = sum(own("investment_groups").filter(kept), "npb");
  const groups = own("investment_groups")
    .map((r) => ({
      ...r,
      share: kept(r) ? r.npb / gain : null,
      outcome: !r.final_group
        ? "removed"
        : r.future
          ? "future group"
          : r.final_group === r.group_name
            ? "kept"
            : `joins ${r.final_group}`,
    }))
    .sort((a, b) => b.npb - a.npb);
  return [
    element("p", {}, `${METHOD_NAMES[method]}: ${reason}.`),
    element("h3", {}, "Customer groups"),
    table(
      groups,
      [
        ["Group", "group_name", inWords],
        ["Benefit", "benefit", inWords],
        ["NPB", "npb", (x) => (method === "simple" || method === "given" ? threeDecimals : wholeNumber)(x)],
        ["Allocator", "ira", wholeNumber],
        ["Share", "share", percent],
        ["Outcome", "outcome", inWords],
      ],
      10,
    ),
    element("h3", { style: "margin-top:1em" }, "Allocations"),
    dates.length
      ? table(
          largestFirst(shares, dates.at(-1)[1]),
          [["Customer", "customer"], ...dates.map(([day, key]) => [`From ${day}`, key, percent, TOTALLED])],
          10,
        )
      : null,
    steps.length ? element("h3", { style: "margin-top:1em" }, "Adjustments") : null,
    steps.length
      ? element(
          "p",
          {},
          "Allocations are in proportion to weights, which start as the starting allocations. The formulas are our reading.",
        )
      : null,
    steps.length ? adjustmentsTable(steps) : null,
  ];
}

function drawInvestments() {
  const methods = allRows("investment_methods"),
    charges = allRows("investment_charges");
  return [
    doubtWarnings(),
    card(
      "The register",
      "The Assumptions Book cites clauses 51, 52, 64 and 83 without printing them, so those formulas are our reading. NPB is in MWh under clause 51 alone and under resiliency, and a share under the simple method.",
      table(methods, [
        ["Investment", "investment"],
        ["Method", "method", (m) => METHOD_NAMES[m]],
        ["Why", "reason"],
      ]),
    ),
    card("Charges by investment", REGISTER_NOTE, byPricingYear(charges, "investment", "Investment")),
    card(
      "Charges by customer",
      "tpm explain prints the working behind any of these.",
      byPricingYear(charges, "customer", "Customer", linkTo("Customers")),
    ),
    card("One investment", null, chooserWithPanel("Investment", distinct(methods, "investment"), registered)),
    howSureCard(),
  ];
}

export const investmentsView = {
  name: "Investments",
  draw: drawInvestments,
  isShown: () => allRows("investment_methods").length > 0,
  needsPeriod: false,
};

export function registerChargesCard(name) {
  const own = allRows("investment_charges").filter((r) => r.customer === name);
  return own.length
    ? card("Investments in the register", REGISTER_NOTE, byPricingYear(own, "investment", "Investment"))
    : null;
}

export function allocationHistoryCard(name) {
  const steps = allocationSteps(name);
  const columns = [
    ["Investment", "investment"],
    ["From", "from_date"],
    ["Allocation", "allocation", percent],
    ["Why", "why"],
  ];
  return steps.length ? card("Its allocations through time", null, table(steps, columns, 12)) : null;
}
