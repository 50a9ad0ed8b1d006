"""Market benefits under the price-quantity method (Assumptions Book 3.3.6). Start at regional_npb.py.

The Book cites clauses 51 and 52 and paraphrases them; these formulas are our reading of its paraphrase.
"""
