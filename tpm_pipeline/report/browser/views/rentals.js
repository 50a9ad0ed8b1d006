// Rentals: where they arise, what goes to the FTR account, and who gets what is received.

import { linkTo } from "../address.js";
import { barChart } from "../charts.js";
import { monthRows, periodRows } from "../data.js";
import { card, figures } from "../elements.js";
import { briefMoney, money, moneyChange, percent } from "../formats.js";
import { distinct, grouped, largestFirst, sum } from "../lists.js";
import { TOTALLED, table } from "../tables.js";

const RENTAL_PORTIONS = [
  ["Connection", "connection"],
  ["HVDC", "hvdc"],
  ["Interconnection", "interconnection"],
];
const FTR_COMPONENTS = {
  hvdc: "HVDC link",
  ac_limit: "AC limits",
  ac_constraint: "AC group constraints",
  ac_loss: "AC loss blocks",
};
const BY_REGION =
  "We have only an outline of the rule in force since 2023: interconnection rentals follow the simple method's allocations for each branch's region.";
const inDollars = (series) => series.map(([title, key]) => [title, key, money, TOTALLED]);
const byPortion = (list, key) =>
  grouped(
    list.map((r) => ({ ...r, [r.portion]: r.amount })),
    [key],
    "amount",
    ...RENTAL_PORTIONS.map(([, k]) => k),
  );
const monthCount = (list) => {
  const n = distinct(list, "month").length;
  return `${n} month${n === 1 ? "" : "s"}`;
};

// The two methods side by side, over only the months that have both.
function rentalMethods() {
  const regional = monthRows("regional_rental_allocations"),
    months = new Set(distinct(regional, "month"));
  if (!regional.length) return null;
  const both = [
    ...monthRows("rental_allocations")
      .filter((r) => months.has(r.month))
      .map((r) => ({ ...r, booklet: r.amount })),
    ...regional.map((r) => ({ ...r, regional: r.amount })),
  ];
  const list = grouped(both, ["customer"], "booklet", "regional").map((r) => ({
    ...r,
    difference: r.regional - r.booklet,
  }));
  return card(
    "Shared by region instead",
    `${BY_REGION} Over ${monthCount(regional)}.`,
    table(
      largestFirst(list, "difference"),
      [
        ["Customer", "customer", linkTo("Customers")],
        ...inDollars([
          ["2008 booklet", "booklet"],
          ["By region", "regional"],
        ]),
        ["Difference", "difference", moneyChange, TOTALLED],
      ],
      10,
    ),
  );
}

function ftrCards(ftr) {
  // A component that was not worked out stays blank, and is not shown as $0.
  const series = Object.entries(FTR_COMPONENTS)
    .filter(([key]) => ftr.some((r) => r.component === key))
    .map(([key, title]) => [title, key]);
  const months = grouped(ftr, ["month"], "rental").map((m) => ({
    ...m,
    ...Object.fromEntries(ftr.filter((r) => r.month === m.month).map((r) => [r.component, r.rental])),
  }));
  const partial = months.some((m) => m.ac_loss == null),
    detail = periodRows("ftr_rental_detail").map((r) => ({ ...r, component: FTR_COMPONENTS[r.component] }));
  return [
    card(
      "The FTR account",
      partial
        ? "The AC parts are missing where there are no FTR patterns, or the cases have no reactances."
        : null,
      table(months, [["Month", "month"], ...inDollars([...series, ["Total", "rental"]])], 12),
    ),
    detail.length
      ? card(
          "FTR rentals by branch and constraint",
          null,
          table(
            largestFirst(detail, "rental"),
            [
              ["Branch or constraint", "name"],
              ["Component", "component"],
              ["Rental", "rental", money, TOTALLED],
            ],
            10,
          ),
        )
      : null,
  ];
}

function drawRentals() {
  const branches = largestFirst(periodRows("branch_rentals"), "rental"),
    months = monthRows("rental_reconciliation"),
    ftr = monthRows("ftr_rentals"),
    shared = monthRows("rental_allocations");
  const customers = largestFirst(byPortion(shared, "customer"), "amount"),
    parts = [
      ["Losses", "loss_rental"],
      ["Constraints", "constraint_rental"],
    ];
  const final = months.some((r) => r.final_price_share != null)
    ? [
        ["At final prices", "final_price_surplus", money],
        ["Energy with one", "final_price_share", percent],
      ]
    : [];
  return [
    figures(
      [briefMoney(sum(branches, "rental")), `branch rentals in the traced hours of ${monthCount(months)}`],
      [briefMoney(sum(branches, "constraint_rental")), "of them from constraints"],
      [
        briefMoney(sum(ftr, "rental")),
        ftr.some((r) => r.component === "ac_loss")
          ? "to the FTR account"
          : "to the FTR account, from the HVDC link alone",
      ],
      ...(shared.length
        ? [[briefMoney(sum(shared, "amount")), `received and allocated, for ${monthCount(shared)}`]]
        : []),
    ),
    shared.length
      ? card(
          "Who gets the rentals received",
          "By the 2008 booklet's method. These are sums for the months, not annual rates.",
          barChart(customers.slice(0, 10), "customer", RENTAL_PORTIONS),
          table(
            customers,
            [
              ["Customer", "customer", linkTo("Customers")],
              ...inDollars([...RENTAL_PORTIONS, ["Total", "amount"]]),
            ],
            10,
          ),
        )
      : null,
    rentalMethods(),
    card(
      "Where rentals arise",
      "A lightly loaded transformer's rental is negative, because of its fixed losses.",
      barChart(branches.slice(0, 10), "branch", parts),
      table(branches, [["Branch", "branch"], ...inDollars([...parts, ["Rental", "rental"]])], 10),
    ),
    ftrCards(ftr),
    card(
      "Against the surplus over buses",
      "What loads pay less what generators get. It differs because half of each fixed loss falls at each end.",
      table(
        months,
        [
          ["Month", "month"],
          ...inDollars([
            ["Branch rentals", "branch_rentals"],
            ["Fixed losses", "fixed_loss_difference"],
            ["Deficits", "deficit_value"],
            ["Unexplained", "unexplained"],
            ["Bus surplus", "bus_surplus"],
          ]),
          ...final,
        ],
        12,
      ),
    ),
  ];
}

export const rentalsView = {
  name: "Rentals",
  draw: drawRentals,
  isShown: () => periodRows("branch_rentals").length > 0,
};

export function customerRentalsCard(name) {
  const regional = monthRows("regional_rental_allocations"),
    own = (list) => list.filter((r) => r.customer === name);
  const known = new Set(distinct(regional, "month")),
    other = (month) =>
      known.has(month)
        ? sum(
            own(regional).filter((r) => r.month === month),
            "amount",
          )
        : null;
  const mine = [...own(monthRows("rental_allocations")), ...own(regional).map((r) => ({ ...r, amount: 0 }))];
  const months = byPortion(mine, "month").map((r) => ({ ...r, regional: other(r.month) }));
  if (!months.length) return null;
  return card(
    "Its rentals",
    `Paid to it, and not netted off the charges above. ${known.size ? BY_REGION : ""}`,
    table(
      months,
      [
        ["Month", "month"],
        ...inDollars([...RENTAL_PORTIONS, ["Total", "amount"]]),
        ...(known.size
          ? [["Total if by region", "regional", money, months.every((r) => r.regional != null)]]
          : []),
      ],
      12,
    ),
  );
}
