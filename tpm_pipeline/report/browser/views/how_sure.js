// How sure an investment's starting allocations are, and how they move by scenario and by clause.

import { shareChart } from "../charts.js";
import { chooserWithPanel } from "../choosers.js";
import { allRows } from "../data.js";
import { card, element, softNote, subheading, warning } from "../elements.js";
import { inWords, oneDecimal, percent, wholeNumber } from "../formats.js";
import { distinct, largestFirst, pivot } from "../lists.js";
import { TOTALLED, table } from "../tables.js";

const ofInvestment = (source, name) => allRows(source).filter((row) => row.investment === name);
const inPoints = (share) => `± ${oneDecimal(100 * share)}`;

function doubtWarning(name) {
  const doubtful = ofInvestment("group_spreads", name).filter((row) => row.sign_in_doubt);
  if (!doubtful.length) return null;
  return warning(
    element("b", {}, `${name}: chance may decide whether these groups pay: `),
    `${doubtful.map((row) => inWords(row.group_name)).join(", ")}.`,
  );
}

function unknownSpreads(groups) {
  const unknown = [];
  if (groups.every((row) => row.seed_low == null)) {
    unknown.push("The spread over seeds is unknown: it needs a second seed.");
  }
  if (groups.every((row) => row.standard_error == null)) {
    unknown.push("The spread over inflow years is unknown.");
  }
  return unknown.length ? warning(unknown.join(" ")) : null;
}

function groupSpreadsTable(groups) {
  const doubtfulFirst = largestFirst(groups, "npb").sort(
    (a, b) => Boolean(b.sign_in_doubt) - Boolean(a.sign_in_doubt),
  );
  const columns = [
    ["Group", "group_name", inWords],
    ["NPB", "npb", wholeNumber],
    ["Lowest seed", "seed_low", wholeNumber],
    ["Highest seed", "seed_high", wholeNumber],
    ["Standard error", "standard_error", wholeNumber],
    ["Sign", "sign_in_doubt", (inDoubt) => (inDoubt ? element("b", {}, "in doubt") : "sure")],
  ];
  return table(doubtfulFirst, columns, 10);
}

function allocationSpreadsTable(customers) {
  const columns = [
    ["Customer", "customer"],
    ["Allocation", "allocation", percent, TOTALLED],
    ["Lowest seed", "seed_low", percent],
    ["Highest seed", "seed_high", percent],
    ["Standard error, points", "standard_error", inPoints],
  ];
  return table(largestFirst(customers, "allocation"), columns, 10);
}

function spreadsOf(name) {
  const groups = ofInvestment("group_spreads", name);
  if (!groups.length) return [];
  return [
    subheading("Groups' benefits"),
    softNote(
      "The standard error is over inflow years. A sign is in doubt if the seeds disagree on it, " +
        "or if the benefit is within two standard errors of zero.",
    ),
    unknownSpreads(groups),
    groupSpreadsTable(groups),
    subheading("Starting allocations"),
    allocationSpreadsTable(ofInvestment("allocation_spreads", name)),
  ];
}

// Allocations with a column for each scenario, or for each clause. `varied` says which.
function allocationsByTrial(name, varied, heading, titleOf) {
  const trials = ofInvestment("investment_trials", name).filter((row) => row.varied === varied);
  if (trials.length < 2) return [];
  const titles = new Map(trials.map((trial) => [trial.trial, titleOf(trial)]));
  const allocations = ofInvestment(`allocations_by_${varied}`, name).map((row) => ({
    ...row,
    title: titles.get(String(row[varied])),
  }));
  const [customers, series] = pivot(allocations, "customer", "title", "allocation");
  const highest = (row) => Math.max(...series.map(([, key]) => row[key]));
  customers.sort((a, b) => highest(b) - highest(a));
  const columns = [
    ["Customer", "customer"],
    ...series.map(([title, key]) => [title, key, percent, TOTALLED]),
  ];
  const findings = trials
    .filter((trial) => trial.reason)
    .map((trial) => softNote(`${titleOf(trial)} gives no allocations: ${trial.reason}`));
  const shown = customers.length
    ? [shareChart(customers, "customer", series), table(customers, columns, 10)]
    : [];
  return [subheading(heading), ...findings, ...shown];
}

function howSure(name) {
  const clauseTitle = (trial) => `Clause ${trial.trial}${trial.gives_charges ? " (applies)" : ""}`;
  return [
    ...spreadsOf(name),
    ...allocationsByTrial(name, "scenario", "In each scenario alone", (trial) => trial.trial),
    ...allocationsByTrial(name, "clause", "Under clauses 51 and 52", clauseTitle),
  ];
}

export function howSureCard() {
  const names = distinct(allRows("investment_trials"), "investment");
  if (!names.length) return null;
  const modelled = distinct(allRows("group_spreads"), "investment");
  return card(
    "How sure",
    "The same method on other seeds and inflow years, in each scenario and under each clause. " +
      "These are from today's inputs, even for an investment that is published.",
    chooserWithPanel("Investment", [...new Set([...modelled, ...names])], howSure),
  );
}

/** Only the `reason` names an investment's model, in the words that `by_price_quantity_method` gives it. */
function convergenceWarning({ investment, reason }) {
  const isBehindIt = (policy) => reason.includes(`model ${policy.model};`);
  const unconverged = allRows("model_policies").filter((policy) => isBehindIt(policy) && !policy.converged);
  if (!unconverged.length) return null;
  return warning(
    element("b", {}, `${investment} rests on water policies that have not converged. `),
    "The Market model view shows how far they are from it.",
  );
}

export const doubtWarnings = () => [
  ...allRows("investment_methods").map(convergenceWarning),
  ...distinct(allRows("group_spreads"), "investment").map(doubtWarning),
];
