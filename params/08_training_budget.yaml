n: 100
epochs: 1000
batch: 1024
seeds: 3
states: 128
continuations: 128
eps: 3.0e-6
market_recipe: authors
