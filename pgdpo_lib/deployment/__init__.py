"""Past the paper: a policy to call, and bounds on how good it is.

`solve.py` and `evaluate.py` are the way in. Each folder imports only from those above it:

- `numerics/`: a function of the state, and its integration back in time;
- `dynamics/`: the market, the utility and the law of the state, at a batch of states;
- `solver/`: the decoder, the adjoint's equation, and the grid on which that is solved;
- `extensions/`: income, mortality, subsistence and limits that move, which plug into those;
- `trading/`: with costs, the band in which nothing is traded, and the accounts of a period;
- `policy/`: how a rule is called, simulated and stored;
- `certificate/`: a rule's value, and the dual bound.
"""
