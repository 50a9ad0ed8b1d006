-- Anytime maximum demand and injection: the highest of each node's daily highest half-hours in the $months.
SELECT node, max(peak_offtake_mw) AS amd_mw, max(peak_injection_mw) AS ami_mw
FROM node_days
WHERE month IN (SELECT unnest($months))
GROUP BY node
