n: 100
epochs: 500
states: 64
continuations: 8192
eps: 3.0e-6
