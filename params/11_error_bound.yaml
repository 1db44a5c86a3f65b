# The paper proves these rates and runs no experiment on them, so the budgets are ours.
states: 64
continuations: 8192
