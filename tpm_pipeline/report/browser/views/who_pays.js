// Who pays under each regime. They are alternatives, so they are set side by side and never added up.
import { linkTo } from "../address.js";
import { barChart } from "../charts.js";
import { DATA, periodRows } from "../data.js";
import { card, element, figures, notWorkedOut, pair, softNote } from "../elements.js";
import { briefMoney, money, moneyChange, oneDecimal, percent, wholeNumber } from "../formats.js";
import { grouped, largestFirst, sum } from "../lists.js";
import { state } from "../state.js";
import { TOTALLED, table } from "../tables.js";

const REGIMES = [
  ["Deeper connection", "deeper_connection"],
  ["Benefit-based", "benefit_based"],
];
const MOST_MOVERS = 8;

export function points(shareChange) {
  return `${shareChange >= 0.0005 ? "+" : ""}${oneDecimal(100 * shareChange)} points`;
}

export function isWorkedOut(rows, key) {
  return rows.some((row) => row[key] != null);
}

/** A charge that one of the two periods lacks altogether did not change from 0, or to it, so is not compared. */
export function isInBothPeriods(tableName) {
  return periodRows(tableName).length > 0 && periodRows(tableName, state.against).length > 0;
}

function headline(payers) {
  const charged = (key) => (isWorkedOut(payers, key) ? briefMoney(sum(payers, key)) : "Not worked out");
  const recovery = periodRows("asset_recovery");
  const paying = payers.filter((row) => row.deeper_connection > 0 || row.benefit_based > 0);
  const boxes = [
    [charged("benefit_based"), "benefit-based charges a year, as in force"],
    [charged("deeper_connection"), "deeper connection charges a year, as proposed in 2015"],
    recovery.length && [briefMoney(sum(recovery, "unrecovered")), "left unrecovered by that proposal"],
    [wholeNumber(paying.length), "customers charged under either"],
  ];
  return figures(...boxes.filter(Boolean));
}

function regimesCard(payers) {
  const about = DATA.bills.regimes[state.period.name];
  const series = REGIMES.filter(([, key]) => isWorkedOut(payers, key));
  return card(
    "The two regimes",
    DATA.bills.rivals,
    about
      ? about.covers.map(softNote)
      : softNote("Not shown, because the register's charges are damaged or missing."),
    softNote("Neither is a whole bill: connection and residual charges are not worked out."),
    payers.length ? barChart(payers.slice(0, 10), "customer", series, "group") : null,
  );
}

function moversCard(title, movers) {
  const columns = [
    ["Customer", "customer", linkTo("Customers")],
    ["In share", "share_difference", points],
    ["In dollars", "difference", moneyChange],
  ];
  return card(
    title,
    "Its share of benefit-based charges, less its share of deeper connection charges.",
    movers.length
      ? table(largestFirst(movers, "share_difference"), columns, MOST_MOVERS)
      : softNote("Nobody."),
  );
}

function gainersAndLosers(payers) {
  if (!isWorkedOut(payers, "share_difference")) return null;
  const [losers, gainers] = [1, -1].map((sign) => payers.filter((row) => sign * row.share_difference > 0));
  return pair(
    moversCard("Who bears more under benefit-based charges", losers),
    moversCard("Who bears less", gainers),
  );
}

function everyCustomerCard(payers) {
  const columns = [
    ["Deeper connection", "deeper_connection", money, TOTALLED],
    ["Share of deeper", "deeper_connection_share", percent],
    ["Benefit-based", "benefit_based", money, TOTALLED],
    ["Share of benefit-based", "benefit_based_share", percent],
    ["Benefit-based less deeper", "difference", moneyChange, TOTALLED],
    ["In share", "share_difference", points],
  ].filter(([, key]) => isWorkedOut(payers, key));
  return card(
    "Every customer",
    "Choose a customer to see its charges by asset and investment.",
    payers.length ? table(payers, [["Customer", "customer", linkTo("Customers")], ...columns]) : null,
    periodRows("asset_recovery").length ? null : notWorkedOut("deeper_connection_charges"),
    isWorkedOut(payers, "benefit_based") ? null : notWorkedOut("benefit_based_charges"),
  );
}

function movementCard() {
  const tables = [
    ["Deeper connection", "deeper"],
    ["Benefit-based, for investments.csv", "benefit_based_charges"],
  ].filter(([, name]) => isInBothPeriods(name));
  if (!tables.length) return null;
  const parts = tables.flatMap(([, name]) => [
    ...periodRows(name).map((row) => ({ customer: row.customer, [name]: row.charge })),
    ...periodRows(name, state.against).map((row) => ({ customer: row.customer, [name]: -row.charge })),
  ]);
  const keys = tables.map(([, name]) => name);
  return card(
    `Change since ${state.against}`,
    element("span", {}, "For its causes, see ", linkTo("Changes")("periods"), " under Changes."),
    table(
      largestFirst(grouped(parts, ["customer"], ...keys), keys[0]),
      [
        ["Customer", "customer", linkTo("Customers")],
        ...tables.map(([title, name]) => [title, name, moneyChange, TOTALLED]),
      ],
      10,
    ),
  );
}

function unrecoveredCard() {
  const recovery = periodRows("asset_recovery");
  const withReason = recovery.filter((row) => row.reason);
  if (!withReason.length) return null;
  return card(
    "What is unrecovered, and why",
    `Of ${money(sum(recovery, "annual_revenue"))} of annual revenue, under the deeper connection charge.`,
    table(largestFirst(grouped(withReason, ["reason"], "unrecovered"), "unrecovered"), [
      ["Reason", "reason"],
      ["Unrecovered", "unrecovered", money, TOTALLED],
    ]),
  );
}

function drawWhoPays() {
  const payers = periodRows("regimes");
  return [
    headline(payers),
    regimesCard(payers),
    gainersAndLosers(payers),
    everyCustomerCard(payers),
    movementCard(),
    unrecoveredCard(),
  ];
}

export const whoPaysView = { name: "Who pays", draw: drawWhoPays };
