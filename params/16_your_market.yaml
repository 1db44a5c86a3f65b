# Limits by name, for the industry portfolios that the notebook uses by default:
#   papermill 16_your_market.ipynb out.ipynb -f ../params/16_your_market.yaml
# For your own assets, add `returns: my.csv`. Quote names such as "ON", "NO" or "0700".
gamma: 4.0
horizon: 15.0
limits:
  - FullyInvested
  - Leverage: 1.4
  - WeightBounds: {lower: -0.1, upper: 0.3}
  - WeightBounds: {upper: {Enrgy: 0.1}}
  - GroupLimit: {name: defensive, assets: [NoDur, Hlth, Utils], lower: 0.2, upper: 0.5}
  - GroupLimit: {name: regulated, assets: [Utils, Telcm, Money], upper: 0.25}
  - Linear: {name: NoDur as Shops, coefficients: {NoDur: 1, Shops: -1}, lower: 0, upper: 0}
