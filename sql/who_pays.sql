-- Each customer's annual charges in each period, by method, without the register's. Kept for exports that rely on it.
-- `total` adds up two rival regimes, which nobody pays together. The export's `regimes` replaces this.
SELECT
    measurement_period,
    customer,
    coalesce(sum(charge) FILTER (method = 'deeper'), 0) AS deeper_connection,
    coalesce(sum(charge) FILTER (method = 'benefit'), 0) AS benefit_based,
    sum(charge) AS total
FROM (
    SELECT measurement_period, customer, charge, 'deeper' AS method FROM deeper_connection_charges
    UNION ALL
    SELECT measurement_period, customer, charge, 'benefit' FROM benefit_based_charges
)
GROUP BY ALL
ORDER BY measurement_period, total DESC, customer
