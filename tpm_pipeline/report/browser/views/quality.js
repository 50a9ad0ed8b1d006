// Data quality.

import { COLOURS, chart } from "../charts.js";
import { DATA, monthRows, periodRows } from "../data.js";
import { card, figures } from "../elements.js";
import { percent, wholeNumber } from "../formats.js";
import { grouped, largestFirst, sum } from "../lists.js";
import { NO_PERIOD, state } from "../state.js";
import { TOTALLED, table } from "../tables.js";

function setAside() {
  return state.period.manifest.set_aside || [];
}

function quality() {
  const coverage = periodRows("coverage"),
    traced = sum(coverage, "traced_half_hours"),
    owners = periodRows("node_customers");
  const unmapped = largestFirst(
    grouped(
      owners.filter((r) => r.customer.startsWith("unmapped:")),
      ["node"],
      "mwh",
    ),
    "mwh",
  );
  const q = {
    covered: traced / sum(coverage, "half_hours"),
    forecast: sum(coverage, "forecast_half_hours") / traced,
    rejected: sum(coverage, "rejected_intervals"),
    unmapped,
    unmappedShare: sum(unmapped, "mwh") / sum(owners, "mwh"),
  };
  q.concerns = [
    q.covered < 0.95 && `only ${percent(q.covered)} of the period's half-hours were traced`,
    q.forecast > 0.05 && `${percent(q.forecast)} rests on forecasts`,
    setAside().length &&
      `${wholeNumber(setAside().length)} market ${setAside().length === 1 ? "file was" : "files were"} set aside as unreadable`,
    q.rejected > 0.01 * traced && `${wholeNumber(q.rejected)} intervals were rejected`,
    q.unmappedShare > 0.01 && `${percent(q.unmappedShare)} of the energy has no customer`,
  ].filter(Boolean);
  return q;
}

export function qualityConcerns() {
  return state.period === NO_PERIOD ? [] : quality().concerns;
}

function drawDataQuality() {
  const q = quality(),
    months = periodRows("coverage").map((r) => r.month),
    days = Array.from({ length: 31 }, (_, i) => i + 1);
  const z = days.map((day) =>
    months.map((m) => (day <= new Date(+m.slice(0, 4), +m.slice(5), 0).getDate() ? 0 : null)),
  );
  for (const r of monthRows("days")) z[r.day - 1][months.indexOf(r.month)] = r.hours;
  const rejected = monthRows("rejected"),
    tall = months.length > 12,
    [x, y] = tall ? [months, days] : [days, months];
  return [
    figures(
      [percent(q.covered), "of half-hours traced"],
      [percent(q.forecast), "rests on forecasts"],
      [wholeNumber(q.rejected), "intervals rejected"],
      [wholeNumber(q.unmapped.length), "nodes without a customer"],
    ),
    card(
      "Coverage calendar",
      "Hours traced on each day of each month. Pale days have none.",
      chart(
        [
          {
            type: "heatmap",
            x,
            y,
            z,
            transpose: !tall,
            zmin: 0,
            zmax: 23,
            xgap: 1,
            ygap: 1,
            showscale: false,
            hoverongaps: false,
            colorscale: [
              [0, "#f6e3de"],
              [0.001, "#f0b429"],
              [1, COLOURS[0]],
            ],
            hovertemplate: "%{x}, %{y}: %{z} hours<extra></extra>",
          },
        ],
        {
          xaxis: { type: "category", showgrid: false, nticks: 16 },
          yaxis: { type: "category", autorange: "reversed", showgrid: false, nticks: 12 },
        },
        { height: tall ? 380 : 60 + 26 * months.length },
      ),
    ),
    DATA.set_aside.length
      ? card(
          "Files set aside",
          "They could not be read. Half-hours that no other file covers count as missing.",
          table(DATA.set_aside, [
            ["File", "path"],
            ["Left out of", "left_out_of"],
            ["Why", "reason"],
          ]),
        )
      : null,
    rejected.length
      ? card(
          "Rejected intervals",
          "They weigh nothing. The table intervals has them all.",
          table(rejected, [
            ["Start", "when"],
            ["File", "source"],
            ["Why", "reason"],
          ]),
        )
      : null,
    q.unmapped.length
      ? card(
          "Unmapped nodes",
          "They are charged under the name of their point of connection. Add them to customers.csv.",
          table(q.unmapped, [
            ["Node", "node"],
            ["MWh traced", "mwh", wholeNumber, TOTALLED],
          ]),
        )
      : null,
    state.period.notes.length
      ? card(
          "Notes from the run",
          null,
          table(
            state.period.notes.map((note) => ({ note })),
            [["Note", "note"]],
            8,
          ),
        )
      : null,
  ];
}

export const dataQualityView = { name: "Data quality", draw: drawDataQuality };
