n: 100
epochs: 500
updates: 5000  # ours: the paper does not give the hPINN's budget
states: 128
continuations: 8192
eps: 3.0e-6
