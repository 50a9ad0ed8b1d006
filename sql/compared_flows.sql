-- As mean_flow_allocations, for each of the other measures of use.
SELECT measure, asset, asset_kind, direction, node, sum(mwh) / $hours AS mw
FROM compared_traces
GROUP BY ALL
