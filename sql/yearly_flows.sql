-- As mean_flow_allocations, for the $assets alone and for each capacity year by itself.
-- $months, $years and $hours line up: each month, its capacity year, and that year's traced hours.
WITH calendar AS (
    SELECT unnest($months) AS month, unnest($years) AS capacity_year, unnest($hours) AS hours
)
SELECT capacity_year, asset, direction, node, sum(mwh) / any_value(hours) AS mw
FROM flow_traces
JOIN calendar USING (month)
WHERE asset IN (SELECT unnest($assets))
GROUP BY ALL
