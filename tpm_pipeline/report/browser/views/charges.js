// Who pays, and each customer's page.

import { address, linkTo } from "../address.js";
import { barChart } from "../charts.js";
import { chooser } from "../choosers.js";
import { allRows, periodRows } from "../data.js";
import { card, element, figures, notWorkedOut, pair } from "../elements.js";
import { briefMoney, money, moneyChange, percent, role, wholeNumber } from "../formats.js";
import { distinct, grouped, largestFirst, sum } from "../lists.js";
import { state } from "../state.js";
import { TOTALLED, table } from "../tables.js";
import { customerCards } from "./customer_cards.js";

function whoPays(period) {
  const parts = [
    ...periodRows("deeper", period).map((r) => ({ ...r, deeper: r.charge })),
    ...periodRows("benefit_based_charges", period).map((r) => ({ ...r, benefit: r.charge })),
  ];
  return grouped(parts, ["customer"], "deeper", "benefit", "charge");
}

// Charges by the keys, with `before` and `moved` from the period that is being compared.
function moved(now, before, keys, ...others) {
  const both = grouped(
    [...now, ...before.map((r) => ({ ...Object.fromEntries(keys.map((k) => [k, r[k]])), before: r.charge }))],
    keys,
    "charge",
    "before",
    ...others,
  );
  return largestFirst(
    both.map((r) => ({ ...r, moved: r.charge - r.before })),
    "charge",
  );
}
const movement = () =>
  state.against
    ? [
        [`In ${state.against}`, "before", money, TOTALLED],
        ["Change", "moved", moneyChange, TOTALLED],
      ]
    : [];

function drawWhoPays() {
  const payers = moved(whoPays(), whoPays(state.against), ["customer"], "deeper", "benefit"),
    recovery = periodRows("asset_recovery");
  const left = largestFirst(
    grouped(
      recovery.filter((r) => r.reason),
      ["reason"],
      "unrecovered",
    ),
    "unrecovered",
  );
  return [
    figures(
      [briefMoney(sum(payers, "deeper")), "deeper connection charges a year"],
      [briefMoney(sum(recovery, "unrecovered")), "asset revenue unrecovered"],
      [briefMoney(sum(payers, "benefit")), "benefit-based charges a year"],
      [wholeNumber(payers.filter((r) => r.charge > 0).length), "customers charged"],
    ),
    payers.length
      ? card(
          "The largest annual charges",
          null,
          barChart(payers, "customer", [
            ["Deeper connection", "deeper"],
            ["Benefit-based (simple method)", "benefit"],
          ]),
        )
      : null,
    card(
      "Every customer",
      "Choose a customer to see its charges by asset and investment.",
      payers.length
        ? table(payers, [
            ["Customer", "customer", linkTo("Customers")],
            ["Deeper connection", "deeper", money, TOTALLED],
            ["Benefit-based", "benefit", money, TOTALLED],
            ["Total", "charge", money, TOTALLED],
            ...movement(),
          ])
        : null,
      recovery.length ? null : notWorkedOut("deeper_connection_charges"),
      periodRows("benefit_based_charges").length ? null : notWorkedOut("benefit_based_charges"),
    ),
    left.length
      ? card(
          "What is unrecovered, and why",
          `Of ${money(sum(recovery, "annual_revenue"))} of annual revenue.`,
          table(left, [
            ["Reason", "reason"],
            ["Unrecovered", "unrecovered", money, TOTALLED],
          ]),
        )
      : null,
  ];
}

export const whoPaysView = { name: "Who pays", draw: drawWhoPays };

function drawCustomers(name) {
  const names = distinct(
    [
      ...largestFirst(whoPays(), "charge"),
      ...periodRows("node_customers"),
      ...whoPays(state.against),
      ...allRows("investment_charges"),
    ],
    "customer",
  );
  name ??= names[0];
  const own = (table, period) => periodRows(table, period).filter((r) => r.customer === name);
  const assets = moved(own("deeper"), own("deeper", state.against), ["asset", "direction"]);
  const investments = moved(
    own("benefit_based_charges"),
    own("benefit_based_charges", state.against),
    ["investment"],
    "allocation",
  );
  const everything = [...assets, ...investments].map((r) => ({ ...r, what: r.asset ?? r.investment })),
    byName = grouped(everything, ["what"], "charge", "moved");
  const charges = new Map(
    grouped(own("deeper"), ["node", "direction"], "charge").map((r) => [r.direction + r.node, r.charge]),
  );
  return [
    element("h2", {}, name),
    element(
      "p",
      {},
      chooser("Customer", [...names].sort(), name, (value) => (location.hash = address("Customers", value))),
    ),
    figures(
      [briefMoney(sum(everything, "charge")), "deeper connection and simple method, a year"],
      [briefMoney(sum(assets, "charge")), "deeper connection"],
      [briefMoney(sum(investments, "charge")), "benefit-based"],
      ...(state.against ? [[moneyChange(sum(everything, "moved")), `since ${state.against}`]] : []),
    ),
    everything.length
      ? pair(
          card(
            "Largest charges",
            null,
            barChart(largestFirst(byName, "charge").slice(0, 10), "what", [["Charge", "charge"]]),
          ),
          state.against
            ? card(
                `Largest changes since ${state.against}`,
                null,
                barChart(largestFirst(byName, "moved").slice(0, 10), "what", [["Change", "moved"]]),
              )
            : null,
        )
      : null,
    card(
      "By asset",
      "tpm explain prints the working behind any of these.",
      assets.length
        ? table(assets, [
            ["Asset", "asset", linkTo("Assets")],
            ["As", "direction", role],
            ["Charge", "charge", money, TOTALLED],
            ...movement(),
          ])
        : notWorkedOut("deeper_connection_charges"),
    ),
    card(
      "By investment",
      null,
      investments.length
        ? table(investments, [
            ["Investment", "investment"],
            ["Allocation", "allocation", percent],
            ["Charge", "charge", money, TOTALLED],
            ...movement(),
          ])
        : notWorkedOut("benefit_based_charges"),
    ),
    card(
      "Its nodes",
      null,
      table(
        own("node_customers").map((r) => ({ ...r, charge: charges.get(r.direction + r.node) || 0 })),
        [
          ["Node", "node"],
          ["As", "direction", role],
          ["Share", "share", percent],
          ["MWh traced", "mwh", wholeNumber],
          ["Deeper connection", "charge", money, TOTALLED],
        ],
      ),
    ),
    customerCards(name),
  ];
}

export const customersView = { name: "Customers", draw: drawCustomers, printed: false };
