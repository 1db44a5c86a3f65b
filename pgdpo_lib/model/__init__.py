"""The control problem: market, utility, constraints, charts and the transition."""
