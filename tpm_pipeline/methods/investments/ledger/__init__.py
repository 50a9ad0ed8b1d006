"""An investment's allocations through its life: one dated ledger of events, applied in order.

The Assumptions Book says that allocations change only at an adjustment event (361, 378, 440), but does not print
the clauses that say how. These formulas are our reading. They keep one principle: like customers pay alike,
whatever the order in which they came.

So each customer has a *weight*, which starts as its starting allocation. An event adds to, takes from or moves
one customer's weight, at rates that are fixed at the start. A day's allocations are in proportion to the weights.
"""
