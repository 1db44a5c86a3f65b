n: 100
epochs: 500
states: 128
continuations: 8192
market_recipe: authors
