// Each customer's page. The two regimes are alternatives, so no figure or chart here adds them up.
import { address, goTo, linkTo } from "../address.js";
import { barChart } from "../charts.js";
import { chooser } from "../choosers.js";
import { allRows, DATA, periodRows } from "../data.js";
import { card, element, figures, notWorkedOut, pair, softNote } from "../elements.js";
import { briefMoney, money, moneyChange, percent, pricingYear, role, wholeNumber } from "../formats.js";
import { distinct, grouped, largestFirst } from "../lists.js";
import { state } from "../state.js";
import { TOTALLED, table } from "../tables.js";
import { customerChangesCard } from "./changes.js";
import { customerCards } from "./customer_cards.js";
import { isInBothPeriods, isWorkedOut, points } from "./who_pays.js";

function ownRows(tableName, customer, periodName) {
  return periodRows(tableName, periodName).filter((row) => row.customer === customer);
}

/** A customer's charges by the keys, with `before` and `moved` from the period that is being compared. */
function withMovement(tableName, customer, keys, ...others) {
  const compared = isInBothPeriods(tableName) ? ownRows(tableName, customer, state.against) : [];
  const before = compared.map((row) => ({
    ...Object.fromEntries(keys.map((key) => [key, row[key]])),
    before: row.charge,
  }));
  const both = grouped([...ownRows(tableName, customer), ...before], keys, "charge", "before", ...others);
  return largestFirst(
    both.map((row) => ({ ...row, moved: row.charge - row.before })),
    "charge",
  );
}

function movementColumns(tableName) {
  if (!isInBothPeriods(tableName)) return [];
  return [
    [`In ${state.against}`, "before", money, TOTALLED],
    ["Change", "moved", moneyChange, TOTALLED],
  ];
}

function headline(customer) {
  const payers = periodRows("regimes");
  const own = payers.find((row) => row.customer === customer) ?? {};
  const regime = (key, caption) =>
    isWorkedOut(payers, key)
      ? [briefMoney(own[key] ?? 0), `${caption}: ${percent(own[`${key}_share`] ?? 0)} of all`]
      : ["Not worked out", caption];
  const boxes = [
    regime("benefit_based", "benefit-based a year, as in force"),
    regime("deeper_connection", "deeper connection a year, as proposed"),
    own.share_difference != null && [
      moneyChange(own.difference),
      `benefit-based less deeper connection: ${points(own.share_difference)} of share`,
    ],
  ];
  return [figures(...boxes.filter(Boolean)), softNote(DATA.bills.rivals)];
}

/** What the headline's benefit-based charge is made of: each investment once. */
function benefitBasedRows(customer) {
  const year = DATA.bills.regimes[state.period.name]?.pricing_year;
  const register = allRows("investment_charges");
  const registered = new Set(distinct(register, "investment"));
  const ofYear = register.filter((row) => row.customer === customer && row.pricing_year === year);
  const others = ownRows("benefit_based_charges", customer).filter((row) => !registered.has(row.investment));
  const rows = [
    ...ofYear.map((row) => ({ ...row, source: `register, ${pricingYear(year)}` })),
    ...others.map((row) => ({ ...row, source: `investments.csv, by ${state.period.name}` })),
  ];
  return largestFirst(rows, "charge");
}

function largestCard(title, rows, nameKey) {
  const largest = largestFirst(grouped(rows, [nameKey], "charge"), "charge").slice(0, 10);
  return rows.length ? card(title, null, barChart(largest, nameKey, [["Charge", "charge"]])) : null;
}

function assetsCard(assets) {
  const columns = [
    ["Asset", "asset", linkTo("Assets")],
    ["As", "direction", role],
    ["Charge", "charge", money, TOTALLED],
    ...movementColumns("deeper"),
  ];
  return card(
    "By asset",
    "Deeper connection charges. tpm explain prints the working behind any of these.",
    assets.length ? table(assets, columns) : notWorkedOut("deeper_connection_charges"),
  );
}

function investmentsCard(investments) {
  const columns = [
    ["Investment", "investment"],
    ["From", "source"],
    ["Allocation", "allocation", percent],
    ["Charge", "charge", money, TOTALLED],
  ];
  return card(
    "By investment",
    "Benefit-based charges, with each investment once.",
    investments.length ? table(investments, columns) : notWorkedOut("benefit_based_charges"),
  );
}

function periodAllocationsCard(customer) {
  const rows = withMovement("benefit_based_charges", customer, ["investment"], "allocation");
  if (!isInBothPeriods("benefit_based_charges") || !rows.length) return null;
  return card(
    `Simple method, against ${state.against}`,
    "All of investments.csv under each period's allocations. These repeat charges above, and are not extra.",
    table(rows, [
      ["Investment", "investment"],
      ["Allocation", "allocation", percent],
      ["Charge", "charge", money, TOTALLED],
      ...movementColumns("benefit_based_charges"),
    ]),
  );
}

function nodesCard(customer) {
  const byNode = grouped(ownRows("deeper", customer), ["node", "direction"], "charge");
  const charges = new Map(byNode.map((row) => [row.direction + row.node, row.charge]));
  const nodes = ownRows("node_customers", customer).map((row) => ({
    ...row,
    charge: charges.get(row.direction + row.node) ?? 0,
  }));
  return card(
    "Its nodes",
    null,
    table(nodes, [
      ["Node", "node"],
      ["As", "direction", role],
      ["Share", "share", percent],
      ["MWh traced", "mwh", wholeNumber],
      ["Deeper connection", "charge", money, TOTALLED],
    ]),
  );
}

function statementLink(customer) {
  if (!allRows("customer_statements").some((line) => line.customer === customer)) return null;
  return element("a", { href: address("Statements", customer) }, "Its statements by pricing year");
}

/** Those with the largest charges come first. */
function customerNames() {
  const rows = [
    ...periodRows("regimes"),
    ...periodRows("node_customers"),
    ...periodRows("regimes", state.against),
    ...allRows("investment_charges"),
  ];
  return distinct(rows, "customer");
}

function drawCustomers(name) {
  const names = customerNames();
  const customer = name ?? names[0];
  const assets = withMovement("deeper", customer, ["asset", "direction"]);
  const investments = benefitBasedRows(customer);
  return [
    element("h2", {}, customer),
    element(
      "div",
      { class: "spaced" },
      chooser("Customer", [...names].sort(), customer, (chosen) => goTo("Customers", chosen)),
      statementLink(customer),
    ),
    headline(customer),
    pair(
      largestCard("Largest benefit-based charges", investments, "investment"),
      largestCard("Largest deeper connection charges", assets, "asset"),
    ),
    investmentsCard(investments),
    assetsCard(assets),
    periodAllocationsCard(customer),
    customerChangesCard(customer),
    nodesCard(customer),
    customerCards(customer),
  ];
}

export const customersView = { name: "Customers", draw: drawCustomers, printed: false };
