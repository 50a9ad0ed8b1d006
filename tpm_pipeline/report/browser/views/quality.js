// How much of the period was traced, and what was left out.

import { chart } from "../charts.js";
import { DATA, monthRows, periodRows } from "../data.js";
import { card, figures } from "../elements.js";
import { percent, wholeNumber } from "../formats.js";
import { grouped, largestFirst, sum } from "../lists.js";
import { NO_PERIOD, state } from "../state.js";
import { TOTALLED, table } from "../tables.js";

const LEAST_COVERAGE = 0.95;
const MOST_FORECAST_SHARE = 0.05;
const MOST_REJECTED_SHARE = 0.01;
const MOST_UNMAPPED_SHARE = 0.01;
const DAYS_OF_MONTH = Array.from({ length: 31 }, (_, position) => position + 1);
/** The day on which the clocks go forward is whole at 23 hours. */
const HOURS_IN_SHORTEST_DAY = 23;

function measureQuality() {
  const coverage = periodRows("coverage");
  const owners = periodRows("node_customers");
  const unmapped = owners.filter((row) => row.customer.startsWith("unmapped:"));
  const tracedHalfHours = sum(coverage, "traced_half_hours");
  return {
    tracedHalfHours,
    tracedShare: tracedHalfHours / sum(coverage, "half_hours"),
    forecastShare: sum(coverage, "forecast_half_hours") / tracedHalfHours,
    rejectedIntervals: sum(coverage, "rejected_intervals"),
    unmappedNodes: largestFirst(grouped(unmapped, ["node"], "mwh"), "mwh"),
    unmappedShare: sum(unmapped, "mwh") / sum(owners, "mwh"),
  };
}

/** The reasons to read the period's figures with care, each as a clause. */
export function qualityConcerns() {
  if (state.period === NO_PERIOD) return [];
  const quality = measureQuality();
  const filesSetAside = state.period.manifest.set_aside?.length ?? 0;
  const concerns = [];
  if (quality.tracedShare < LEAST_COVERAGE) {
    concerns.push(`only ${percent(quality.tracedShare)} of the period's half-hours were traced`);
  }
  if (quality.forecastShare > MOST_FORECAST_SHARE) {
    concerns.push(`${percent(quality.forecastShare)} rests on forecasts`);
  }
  if (filesSetAside) {
    const files = filesSetAside === 1 ? "file was" : "files were";
    concerns.push(`${wholeNumber(filesSetAside)} market ${files} set aside as unreadable`);
  }
  if (quality.rejectedIntervals > MOST_REJECTED_SHARE * quality.tracedHalfHours) {
    concerns.push(`${wholeNumber(quality.rejectedIntervals)} intervals were rejected`);
  }
  if (quality.unmappedShare > MOST_UNMAPPED_SHARE) {
    concerns.push(`${percent(quality.unmappedShare)} of the energy has no customer`);
  }
  return concerns;
}

function daysInMonth(month) {
  const [year, monthOfYear] = month.split("-").map(Number);
  return new Date(year, monthOfYear, 0).getDate();
}

/** The hours traced, by day of the month and then by month. A day that a month does not have is null. */
function hoursByDay(months) {
  const hours = DAYS_OF_MONTH.map((day) => months.map((month) => (day <= daysInMonth(month) ? 0 : null)));
  for (const row of monthRows("days")) hours[row.day - 1][months.indexOf(row.month)] = row.hours;
  return hours;
}

/** Months run down the side, unless there are more than a year's. */
function calendarCard() {
  const { months } = state.period;
  const monthsAcross = months.length > 12;
  const heatMap = {
    type: "heatmap",
    x: monthsAcross ? months : DAYS_OF_MONTH,
    y: monthsAcross ? DAYS_OF_MONTH : months,
    z: hoursByDay(months),
    transpose: !monthsAcross,
    zmin: 0,
    zmax: HOURS_IN_SHORTEST_DAY,
    xgap: 1,
    ygap: 1,
    showscale: false,
    hoverongaps: false,
    colorscale: [
      [0, "#f6e9e5"],
      [0.000001, "#86b7c9"],
      [1, "#12303f"],
    ],
    hovertemplate: "%{x}, %{y}: %{z} hours<extra></extra>",
  };
  const layout = {
    xaxis: { type: "category", showgrid: false, nticks: 16 },
    yaxis: { type: "category", autorange: "reversed", showgrid: false, nticks: 12 },
  };
  return card(
    "Coverage calendar",
    "Hours traced on each day of each month. The palest days have none, and the darkest are whole.",
    chart([heatMap], layout, { height: monthsAcross ? 380 : 60 + 26 * months.length }),
  );
}

function setAsideCard() {
  if (!DATA.set_aside.length) return null;
  return card(
    "Files set aside",
    "They could not be read. Half-hours that no other file covers count as missing.",
    table(DATA.set_aside, [
      ["File", "path"],
      ["Left out of", "left_out_of"],
      ["Why", "reason"],
    ]),
  );
}

function rejectedCard() {
  const rejected = monthRows("rejected");
  if (!rejected.length) return null;
  return card(
    "Rejected intervals",
    "They weigh nothing. The table intervals has them all.",
    table(rejected, [
      ["Start", "when"],
      ["File", "source"],
      ["Why", "reason"],
    ]),
  );
}

function unmappedCard(nodes) {
  if (!nodes.length) return null;
  return card(
    "Unmapped nodes",
    "They are charged under the name of their point of connection. Add them to customers.csv.",
    table(nodes, [
      ["Node", "node"],
      ["MWh traced", "mwh", wholeNumber, TOTALLED],
    ]),
  );
}

function notesCard() {
  const notes = state.period.notes.map((note) => ({ note }));
  return notes.length ? card("Notes from the run", null, table(notes, [["Note", "note"]], 8)) : null;
}

function drawDataQuality() {
  const quality = measureQuality();
  return [
    figures(
      [percent(quality.tracedShare), "of half-hours traced"],
      [percent(quality.forecastShare), "rests on forecasts"],
      [wholeNumber(quality.rejectedIntervals), "intervals rejected"],
      [wholeNumber(quality.unmappedNodes.length), "nodes without a customer"],
    ),
    calendarCard(),
    setAsideCard(),
    rejectedCard(),
    unmappedCard(quality.unmappedNodes),
    notesCard(),
  ];
}

export const dataQualityView = { name: "Data quality", draw: drawDataQuality };
