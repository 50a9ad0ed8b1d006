// Regions, the flows between them, and who pays for an investment in each.

import { chart, chartText, INK, nameAxis } from "../charts.js";
import { periodRows } from "../data.js";
import { card, notWorkedOut } from "../elements.js";
import { oneDecimal, wholeNumber } from "../formats.js";
import { distinct, grouped, largestFirst, valuesOf } from "../lists.js";
import { table } from "../tables.js";
import { netFlows, regionDiagram } from "./region_diagram.js";
import { bookVerdictsCard, boundaryTestsCard } from "./region_tests.js";

const MOST_CUSTOMERS = 60;
// Light enough throughout for the figures in the cells to be read.
const LIGHT_TO_DARK = [
  [0, "#f3f7f9"],
  [0.15, "#c5dde6"],
  [1, "#5ba3bd"],
];

function interfacesCard() {
  const flows = netFlows(periodRows("interface_flows"));
  if (!flows.length) return null;
  const columns = [
    ["From", "from"],
    ["To", "to"],
    ["Mean net MW", "mw", oneDecimal],
  ];
  return card(
    "Regions and their interfaces",
    "Mean net flow, in MW.",
    regionDiagram(flows),
    table(largestFirst(flows, "mw"), columns, 8),
  );
}

/** Only allocations that round to 1% or more are written in, so that they stand out. */
function cellText(allocation) {
  return allocation >= 0.005 ? `${wholeNumber(100 * allocation)}%` : "";
}

function allocationHeatMap(allocations) {
  const regions = distinct(allocations, "investment_region");
  const byCustomer = largestFirst(grouped(allocations, ["customer"], "allocation"), "allocation");
  const customers = valuesOf(byCustomer, "customer").slice(0, MOST_CUSTOMERS);
  const cells = customers.map((customer) => {
    const own = allocations.filter((row) => row.customer === customer);
    return regions.map((region) => own.find((row) => row.investment_region === region)?.allocation ?? null);
  });
  const heatMap = {
    type: "heatmap",
    x: regions.map(chartText),
    y: customers.map(chartText),
    z: cells,
    xgap: 1,
    ygap: 1,
    zmin: 0,
    colorscale: LIGHT_TO_DARK,
    showscale: false,
    hovertext: customers.map((customer) => regions.map(() => chartText(customer))),
    hoverongaps: false,
    text: cells.map((row) => row.map(cellText)),
    texttemplate: "%{text}",
    textfont: { size: 10, color: INK },
    hovertemplate: "%{hovertext} in %{x}: %{z:.1%}<extra></extra>",
  };
  const layout = {
    xaxis: { side: "top", type: "category", showgrid: false },
    yaxis: nameAxis(customers),
  };
  return chart([heatMap], layout, {
    height: 110 + 19 * customers.length,
    leastWidth: 200 + 32 * regions.length,
  });
}

function allocationsCard(allocations) {
  return card(
    "Who pays for an investment in each region",
    `Simple method allocations for up to ${MOST_CUSTOMERS} customers. ` +
      "The contributions behind them are our reconstruction of clause 64(5).",
    allocationHeatMap(allocations),
  );
}

function drawRegions() {
  const allocations = periodRows("customer_allocations");
  if (!allocations.length) return notWorkedOut("regional_npb");
  return [interfacesCard(), allocationsCard(allocations), boundaryTestsCard(), bookVerdictsCard()];
}

export const regionsView = { name: "Regions", draw: drawRegions };
