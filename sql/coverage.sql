-- Each month of the period ($months, with their $half_hours), and how much of it was traced.
WITH calendar AS (
    SELECT unnest($months) AS month, unnest($half_hours) AS half_hours
)
SELECT
    month,
    half_hours,
    count(DISTINCT (trading_date, trading_period)) FILTER (status = 'traced') AS traced_half_hours,
    count(DISTINCT (trading_date, trading_period))
        FILTER (status = 'traced' AND case_type = 'forecast') AS forecast_half_hours,
    count(*) FILTER (status = 'rejected') AS rejected_intervals
FROM calendar
LEFT JOIN intervals USING (month)
GROUP BY ALL
ORDER BY month
