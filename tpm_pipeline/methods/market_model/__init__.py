"""A hydro-thermal market model: stochastic dual dynamic programming (SDDP) on HiGHS.

As in the Assumptions Book's paragraphs 103 to 105, a policy for water is trained on sampled inflows (`training`),
and then run on the historical ones (`simulation`). Inflow is known within a stage and independent between
stages, the horizon is finite, and the operator minimises expected cost. There is no unit commitment.
"""
