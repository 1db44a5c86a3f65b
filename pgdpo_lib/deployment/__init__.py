"""Past the paper: a policy to call, and bounds on how good it is.

The mathematics is in `equations` and `appraisal`, and the entry points in `solve`, `policy`,
`simulation` and `evaluate`. The rest serves those:

- the problem at a batch of states: `local_market`, `preferences`, `decoder`, `wealth_effects`;
- a function of the state: `basis`, `wealth_axis`, `field`;
- finding it: `coverage` and `factor_placement` (where), `design` (one slice),
  `sweep` (through time);
- income and mortality: `life`, `life_design`;
- paths: `rules`, `stepping`, `sampling`; files: `storage`.
"""
