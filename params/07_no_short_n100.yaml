n: 100
epochs: 500
states: 128
continuations: 8192
eps: 1.0e-6
market_recipe: authors
