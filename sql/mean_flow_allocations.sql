-- Scientia Appendix B, step 2. Means divide by all traced $hours, so an asset out of service counts as zero.
SELECT asset, asset_kind, direction, node, sum(mwh) / $hours AS mw
FROM flow_traces
GROUP BY ALL
