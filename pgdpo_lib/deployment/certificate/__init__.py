"""The value of a rule, and an upper bound on that of any rule. Notebook 14 derives both.

A sweep values the rule without sampling (`value.py`). By Ito's formula, that value is wrong by the
mean of its equation's residual along the rule's paths (`sampling.py`), which is added back
(`estimate.py`). The upper bound is the decoded rule's value plus its gaps (`dual_bound.py`).
Neither needs the fields to be accurate. `appraisal.py` runs these steps.

Where trades are booked, as with costs, `traded_value.py` and `shadow_price.py` take their place.
"""
