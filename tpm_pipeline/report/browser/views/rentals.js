// Rentals: where they arise, what goes to the FTR account, and who gets what is received.

import { linkTo } from "../address.js";
import { barChart } from "../charts.js";
import { monthRows, periodRows } from "../data.js";
import { card, figures } from "../elements.js";
import { briefMoney, counted, money, moneyChange, percent } from "../formats.js";
import { distinct, grouped, largestFirst, sum } from "../lists.js";
import { moneyColumns, TOTALLED, table } from "../tables.js";

const PORTIONS = [
  ["Connection", "connection"],
  ["HVDC", "hvdc"],
  ["Interconnection", "interconnection"],
];
const CAUSES = [
  ["Losses", "loss_rental"],
  ["Constraints", "constraint_rental"],
];
const FTR_COMPONENTS = {
  hvdc: "HVDC link",
  ac_limit: "AC limits",
  ac_constraint: "AC group constraints",
  ac_loss: "AC loss blocks",
};
const BY_REGION_NOTE =
  "We have only an outline of the rule in force since 2023: interconnection rentals follow the " +
  "simple method's allocations for each branch's region.";

/** A row for each value of the key, with a column for each portion, and their total as `amount`. */
function byPortion(allocations, key) {
  const cells = allocations.map((row) => ({ ...row, [row.portion]: row.amount }));
  return grouped(cells, [key], "amount", ...PORTIONS.map(([, portion]) => portion));
}

function monthCount(rows) {
  return counted(distinct(rows, "month").length, "month");
}

function ftrLabel(rentals) {
  const withAcParts = rentals.filter((row) => row.component === "ac_loss");
  if (!withAcParts.length) return "to the FTR account, from the HVDC link alone";
  if (distinct(withAcParts, "month").length === distinct(rentals, "month").length)
    return "to the FTR account";
  return `to the FTR account, with the AC parts of only ${monthCount(withAcParts)}`;
}

function headlineFigures() {
  const branches = periodRows("branch_rentals");
  const ftr = monthRows("ftr_rentals");
  const allocations = monthRows("rental_allocations");
  const items = [
    [
      briefMoney(sum(branches, "rental")),
      `branch rentals in the traced hours of ${monthCount(monthRows("rental_reconciliation"))}`,
    ],
    [briefMoney(sum(branches, "constraint_rental")), "of them from constraints"],
    [briefMoney(sum(ftr, "rental")), ftrLabel(ftr)],
  ];
  if (allocations.length) {
    items.push([
      briefMoney(sum(allocations, "amount")),
      `received and allocated, for ${monthCount(allocations)}`,
    ]);
  }
  return figures(...items);
}

function allocationsCard() {
  const customers = largestFirst(byPortion(monthRows("rental_allocations"), "customer"), "amount");
  if (!customers.length) return null;
  const columns = [
    ["Customer", "customer", linkTo("Customers")],
    ...moneyColumns([...PORTIONS, ["Total", "amount"]]),
  ];
  return card(
    "Who gets the rentals received",
    "By the 2008 booklet's method. These are sums for the months, not annual rates.",
    barChart(customers.slice(0, 10), "customer", PORTIONS),
    table(customers, columns, 10),
  );
}

/** The two methods side by side, over only the months that have both. */
function byRegionCard() {
  const regional = monthRows("regional_rental_allocations");
  if (!regional.length) return null;
  const months = new Set(distinct(regional, "month"));
  const booklet = monthRows("rental_allocations").filter((row) => months.has(row.month));
  const both = [
    ...booklet.map((row) => ({ customer: row.customer, booklet: row.amount })),
    ...regional.map((row) => ({ customer: row.customer, regional: row.amount })),
  ];
  const customers = grouped(both, ["customer"], "booklet", "regional").map((row) => ({
    ...row,
    difference: row.regional - row.booklet,
  }));
  const columns = [
    ["Customer", "customer", linkTo("Customers")],
    ["2008 booklet", "booklet", money, TOTALLED],
    ["By region", "regional", money, TOTALLED],
    ["Difference", "difference", moneyChange, TOTALLED],
  ];
  return card(
    "Shared by region instead",
    `${BY_REGION_NOTE} Over ${monthCount(regional)}.`,
    table(largestFirst(customers, "difference"), columns, 10),
  );
}

function branchesCard() {
  const branches = largestFirst(periodRows("branch_rentals"), "rental");
  return card(
    "Where rentals arise",
    "A lightly loaded transformer's rental is negative, because of its fixed losses.",
    barChart(branches.slice(0, 10), "branch", CAUSES),
    table(branches, [["Branch", "branch"], ...moneyColumns([...CAUSES, ["Rental", "rental"]])], 10),
  );
}

/** A component that was not worked out stays blank, and is not shown as $0. */
function ftrAccountCard() {
  const rentals = monthRows("ftr_rentals");
  const months = grouped(rentals, ["month"], "rental");
  for (const { month, component, rental } of rentals) {
    months.find((row) => row.month === month)[component] = rental;
  }
  const series = Object.keys(FTR_COMPONENTS)
    .filter((component) => rentals.some((row) => row.component === component))
    .map((component) => [FTR_COMPONENTS[component], component]);
  const note = months.some((row) => row.ac_loss == null)
    ? "The AC parts are missing where there are no FTR patterns, or the cases have no reactances."
    : null;
  return card(
    "The FTR account",
    note,
    table(months, [["Month", "month"], ...moneyColumns([...series, ["Total", "rental"]])], 12),
  );
}

function ftrDetailCard() {
  const detail = periodRows("ftr_rental_detail").map((row) => ({
    ...row,
    component: FTR_COMPONENTS[row.component],
  }));
  if (!detail.length) return null;
  const columns = [
    ["Branch or constraint", "name"],
    ["Component", "component"],
    ["Rental", "rental", money, TOTALLED],
  ];
  return card(
    "FTR rentals by branch and constraint",
    null,
    table(largestFirst(detail, "rental"), columns, 10),
  );
}

function reconciliationCard() {
  const months = monthRows("rental_reconciliation");
  const columns = [
    ["Month", "month"],
    ...moneyColumns([
      ["Branch rentals", "branch_rentals"],
      ["Fixed losses", "fixed_loss_difference"],
      ["Deficits", "deficit_value"],
      ["Unexplained", "unexplained"],
      ["Bus surplus", "bus_surplus"],
    ]),
  ];
  if (months.some((row) => row.final_price_share != null)) {
    columns.push(
      ["At final prices", "final_price_surplus", money],
      ["Energy with one", "final_price_share", percent],
    );
  }
  return card(
    "Against the surplus over buses",
    "What loads pay less what generators get. It differs because half of each fixed loss falls at each end.",
    table(months, columns, 12),
  );
}

function drawRentals() {
  return [
    headlineFigures(),
    allocationsCard(),
    byRegionCard(),
    branchesCard(),
    ftrAccountCard(),
    ftrDetailCard(),
    reconciliationCard(),
  ];
}

export const rentalsView = {
  name: "Rentals",
  draw: drawRentals,
  isShown: () => periodRows("branch_rentals").length > 0,
};

/** A customer's rentals by month. `regional` is blank in a month that was not shared by region. */
function customerMonths(customer, regionalMonths) {
  const ofCustomer = (tableName) => monthRows(tableName).filter((row) => row.customer === customer);
  const regional = ofCustomer("regional_rental_allocations");
  const monthsWithNothing = regional.map(({ month, portion }) => ({ month, portion, amount: 0 }));
  return byPortion([...ofCustomer("rental_allocations"), ...monthsWithNothing], "month").map((row) => {
    const inMonth = regional.filter(({ month }) => month === row.month);
    return { ...row, regional: regionalMonths.has(row.month) ? sum(inMonth, "amount") : null };
  });
}

export function customerRentalsCard(customer) {
  const regionalMonths = new Set(distinct(monthRows("regional_rental_allocations"), "month"));
  const months = customerMonths(customer, regionalMonths);
  if (!months.length) return null;
  const notes = ["Paid to it, and not netted off the charges above."];
  const columns = [["Month", "month"], ...moneyColumns([...PORTIONS, ["Total", "amount"]])];
  if (regionalMonths.size) {
    const isTotalled = months.every((row) => row.regional != null);
    columns.push(["Total if by region", "regional", money, isTotalled]);
    notes.push(BY_REGION_NOTE);
  }
  return card("Its rentals", notes.join(" "), table(months, columns, 12));
}
