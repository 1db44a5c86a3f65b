# The consumption-cap model at the paper's budgets, which are the notebook's defaults.
n: 100
