# The paper's claims, in our words, each with its tests. README.md in this folder gives the format,
# and the bar that each of the paper's words is held to.

# Section 5.1 and 5.2: the adjoints
- claim: Every reported control keeps its limits.
  section: "5.1"
  kind: construction
  tests:
    07_*: [every control keeps its limits]
    09_*: [every control keeps its limits]
    12_*: [every control keeps its limits]
- claim: With power utility and frozen latents, P is -gamma lambda / x.
  section: 5.2, (48)
  kind: construction
  tests:
    06_*: [P is -gamma lambda / x to rounding]
- claim: With constant returns and no shift, the level of lambda does not affect the weights.
  section: 5.2, (49)
  kind: construction
  tests:
    07_*: ["with no shift, the level of lambda cancels from the weights"]
- claim: Under the exact policy in the no-short market, lambda, P and Z are estimated accurately.
  section: abstract, 5.2
  kind: empirical
  tests:
    06_*: ["lambda, P and Z are within 1% of the exact ones"]
- claim: The large error in Z under the actor comes from the actor, and not from the estimator.
  section: "5.2"
  kind: empirical
  tests:
    06_*: [its error in Z is at least ten times that under the exact policy]
- claim: Under the actor, the shift is small beside Z, yet stands clear of its noise.
  section: "5.2"
  kind: empirical
  tests:
    06_*: [its shift is under a tenth of Z, its shift is resolved]
- claim: Under an exact policy, the shift cannot be told from zero.
  section: 5.2, OA.5.3
  kind: empirical
  tests:
    06_*: [its shift is not resolved]
- claim: Anchored regression estimates Z at least an order of magnitude better than a sample
    moment (tested on that of the same pairs; against a centred moment of independent rollouts,
    notebook 03 finds a smaller gain).
  section: OA.5.2
  kind: empirical
  tests:
    06_*: [it cuts the raw moment's error at least tenfold]
- claim: With a predictor, the exact policy gives accurate adjoints, and Z to better than 1%.
  section: abstract, OA.5.3
  kind: empirical
  tests:
    06_*: ["lambda, P^XX and P^XY are within 1% of the exact ones", Z is within 1% of the exact one]
- claim: V_xy is about seven times larger in the hedging case than in the canonical one.
  section: OA.5.3
  kind: empirical
  tests:
    06_*: [its exact V_xy is about seven times the canonical one]
  reason: >
    The paper does not say how it measures the size. Our test takes the root mean square over many
    states, by which the ratio is {{evidence, hedging, Exact, vxy_rms_ratio, .1f}}. By the mean
    absolute value it is {{evidence, hedging, Exact, vxy_mean_ratio, .1f}}, and most samples as small
    as the paper's put that between {{evidence, hedging, Exact, vxy_low, .1f}} and
    {{evidence, hedging, Exact, vxy_high, .1f}}. So the measure and the draw together may explain it.
- claim: Leaving out the hedge moves the weight by much more than the error of decoding.
  section: OA.5.3
  kind: empirical
  tests:
    06_*: [dropping the hedging term costs far more than the decoding error]

# Section 5.3 and 5.4: no short sales
- claim: The QP solves the estimated problem to rounding.
  section: 5.3 to 5.7
  kind: construction
  tests:
    05_*: [it solves the estimated problem to rounding]
    07_*: [it solves the estimated problem to rounding]
    08_*: [it solves the estimated problem to rounding]
    09_*: [it solves the estimated problem to rounding]
    12_*: [it solves the estimated problem to rounding]
- claim: Without short sales, the barrier cuts the actor's KKT residual sharply.
  section: "5.3"
  kind: empirical
  tests:
    07_*: [it cuts DPO's KKT residual at least tenfold, "in KKT residual, QP beats barrier beats DPO"]
- claim: Without short sales, the barrier gains on the actor at every state.
  section: "5.3"
  kind: empirical
  tests:
    07_*: [its gain is positive at every state]
- claim: Without short sales, the QP's weights are nearest to the optimum, and the actor's furthest.
  section: "5.3"
  kind: empirical
  tests:
    07_*: ["in weight error, QP beats barrier beats DPO"]
- claim: With 100 assets, the barrier's weight error can stay near the actor's though its gap is small.
  section: "5.3"
  kind: empirical
  tests:
    07_no_short_n100: ["its weight error is over half of DPO's, and its gap under a tenth"]
- claim: Most of what training achieves comes in the first 500 epochs.
  section: 5.4, OA.5.6
  kind: empirical
  tests:
    08_*: [the last doubling of the budget gains less than the one before]
- claim: After 500 epochs, the actor's weight error, KKT residual and gap to the QP all level off.
  section: 5.4, OA.5.6
  kind: empirical
  tests:
    08_*:
      - the last doubling of the budget cuts its weight error by less than 10%
      - the last doubling of the budget cuts its KKT residual by less than 10%
      - the last doubling of the budget cuts its gap to the QP by less than 10%
  reason: >
    The last doubling of the budget cuts our actor's weight error by
    {{evidence, last doubling, DPO, u_rmse_cut, .1%}} and its KKT residual by
    {{evidence, last doubling, DPO, kkt_portfolio_cut, .0%}}, but its gap to the QP still falls by
    {{evidence, last doubling, DPO, gap_to_qp_cut, .0%}}. That gap is ruled by the poorest states,
    and ours is larger than the paper's at every budget.
- claim: Recovery lowers the residual that the actor leaves, whatever its budget.
  section: 5.4, conclusion
  kind: empirical
  tests:
    08_*:
      - its KKT residual and gap are below DPO's at every checkpoint
      - its weights beat DPO's at every checkpoint
- claim: The barrier removes nearly all of the gap to the QP that the longest training leaves.
  section: OA.5.6
  kind: empirical
  tests:
    08_*: [it removes 99% of DPO's gap to the QP]

# Section 5.5: predictable returns
- claim: Recovery lowers the actor's KKT residual with a predictor and under a cap, by the barrier too.
  section: abstract, 5.5
  kind: empirical
  tests:
    09_*: [its KKT residual is below DPO's]
    10_*: [its KKT residual is below DPO's]
- claim: The QP gains on the actor at every state.
  section: 5.5, 5.7, OA.5.4
  kind: construction
  tests:
    09_*: [its gain is positive at every state]
- claim: With a predictor, the barrier gains on average, and its gap to the QP is small.
  section: "5.5"
  kind: empirical
  tests:
    09_*: [its mean gain is positive, its gap to the QP is under a tenth of DPO's]
- claim: With a predictor, the barrier loses to the actor at few states, and by little.
  section: OA.5.4
  kind: empirical
  tests:
    09_*: ["it loses at under a tenth of the states, by under a tenth of its mean gain"]
- claim: With a predictor, the shift is small beside Z, and a second bank of draws finds it again.
  section: OA.5.4
  kind: empirical
  tests:
    09_*: [its shift is under a tenth of Z, two banks differ by less than the size of the shift]
- claim: The two graphs agree on the wealth adjoints, and differ on P^XY and on the shift.
  section: OA.5.4
  kind: empirical
  tests:
    09_*:
      - the graphs agree within 1% on lambda, P^XX and Z
      - the graphs differ by over 10% on P^XY and on the shift
- claim: The estimated curvature never needs a correction.
  section: OA.5.1
  kind: construction
  tests:
    09_*: [no eigenvalue of Q is below 1e-10]
- claim: The QP's solution does not depend on where the solver starts.
  section: OA.5.5
  kind: construction
  tests:
    09_predictable_returns_n100: [every start ends at the same weights]

# Section 5.6: the cap on consumption
- claim: Under the cap, recovery cuts the weight error by an order of magnitude at every size.
  section: "5.6"
  kind: empirical
  tests:
    05_*: [recovery cuts the weight error at least tenfold]
- claim: Under the cap, recovery cuts the error in consumption by an order of magnitude too.
  section: "5.6"
  kind: empirical
  tests:
    05_*: [recovery cuts the consumption error at least tenfold]

# Section 5.7: the hPINN
- claim: The hPINN does not reach the KKT accuracy of the QP.
  section: "5.7"
  kind: construction
  tests:
    12_*: [it leaves a KKT residual far above the QP's]
- claim: The hPINN leaves a larger KKT residual than the actor.
  section: 5.7, Table 7
  kind: empirical
  tests:
    12_*: [its KKT residual is larger than DPO's]
  reason: >
    With one predictor, our hPINN leaves {{hpin_external, factor, hPINN, kkt_portfolio}} and DPO
    {{hpin_external, factor, DPO, kkt_portfolio}}. Ours is not the paper's baseline: it has power
    utility's shape built into its value function, a higher learning rate, and ten times DPO's
    updates. With as many as DPO, it still leaves {{evidence, equal updates, hPINN, kkt_portfolio}}.
- claim: With one predictor, the hPINN's gain on the actor is negative.
  section: "5.7"
  kind: empirical
  tests:
    12_*: [its mean gain is negative]
  reason: >
    Our hPINN, with those same advantages, gains {{hpin_external, factor, hPINN, gain}}. With only as
    many updates as DPO, its gain is still {{evidence, equal updates, hPINN, gain}}.
- claim: With three predictors, the hPINN takes longer than training and recovery together.
  section: 5.7, Table 7
  kind: empirical
  reason: >
    The paper says that its times are no ranking, and gives no budget for the hPINN, so there is
    nothing to hold ours to. Our hPINN takes {{hpin_external, k=3, hPINN, total_minutes}} minutes,
    and training with recovery {{hpin_external, k=3, QP-PGDPO, total_minutes}}.

# Section 5.8: the barrier under the cap
- claim: The barrier's Newton iteration meets its stopping rule at every state.
  section: 5.8, OA.5.7
  kind: empirical
  tests:
    10_*: [Newton's method converges at every state]
- claim: Under the cap, the barrier gains on the actor at every state, also near the switch.
  section: 5.8, OA.5.7
  kind: empirical
  tests:
    10_*: [its gain is positive at every state, its gain is positive at every state near the switch]
  reason: >
    The gain is the actor's gap to the QP less the barrier's. Without a factor, our actor's least
    gap is {{evidence, cap/iid, DPO, least_gap}}, and the barrier's mean gap is
    {{barrier_final_audit, cap/iid, B-PGDPO, gap_to_qp}}, as in the paper. So the barrier loses at
    {{switching_region_audit, cap/upper_active, B-PGDPO, negative_share, .0%}} of the states where
    the cap binds. A gain at every state is a fact about one network, and not about the method.
- claim: The barrier gains on average at the cap, near it and far from it, with similar gaps to the QP.
  section: OA.5.7
  kind: empirical
  tests:
    10_*: [its mean gain is positive in each region, its mean gaps in the regions are within 10%]
- claim: A barrier of strength 1e-5 still gains on average under the cap, but loses at some states.
  section: OA.5.7
  kind: empirical
  tests:
    10_*: ["at eps = 1e-5 it gains on average, and loses at some states"]
- claim: No state of the stress split is near the switch.
  section: OA.5.7
  kind: construction
  tests:
    10_*: [no stress state is near the switch]

# The theorems
- claim: The harvested adjoints tend to the true ones as the time step shrinks.
  section: Theorem 1
  kind: theorem
  tests:
    06_*: ["halving the step lowers the errors in lambda, P and Z"]
- claim: The barrier's control is off by order eps.
  section: Proposition 2, (23)
  kind: theorem
  tests:
    10_*: [the control error is of order 1 in eps]
- claim: The barrier's gap in the Lagrangian is of order eps squared.
  section: Proposition 2, (24)
  kind: theorem
  tests:
    10_*: [the Lagrangian gap is of order 2 in eps]
- claim: Its gap in the Hamiltonian is about eps a binding limit, and of order eps squared if none binds.
  section: Proposition 2, (25), OA.5.7
  kind: theorem
  tests:
    10_*:
      - the Hamiltonian gap is of order 1 in eps
      - the Hamiltonian gap is of order 2 in eps
      - its gap to the QP is linear in eps
      - its gap is within 10% of eps for each binding limit
- claim: The barrier keeps a slack of at least order eps in every limit.
  section: Proposition 2, (26)
  kind: theorem
  tests:
    10_*: [the least slack shrinks no faster than eps]
- claim: A reference's adjoints are off by the square root of its loss (tested in closed form).
  section: Theorem C.3, (44)
  kind: theorem
  tests:
    11_*: [the reference's adjoints are off by order 1/2 in its loss]
- claim: The recovered weights are off by the square root of the reference's loss (tested with exact
    adjoints, since the harvest's noise hides the rate).
  section: abstract, Theorem 2, (46)
  kind: theorem
  tests:
    11_*: [its weight error is of order 1/2 in the reference's loss]
- claim: Their gap in the true QP is of the order of that loss (tested with exact adjoints too).
  section: abstract, Theorem 2, (47)
  kind: theorem
  tests:
    11_*: [its true gap is of order 1 in the reference's loss]
- claim: In Merton's model, no one constant of quadratic growth serves all adapted plans.
  section: Proposition OA.2.1
  kind: theorem
  tests:
    11_*: [no one constant serves plans that react to wealth]
- claim: In Merton's model, quadratic growth holds among deterministic plans.
  section: Proposition OA.2.2
  kind: theorem
  tests:
    11_*: [quadratic growth holds among deterministic plans]
- claim: With estimated inputs, the QP is off by the order of their error, and its gap by the square.
  section: Proposition D.3
  kind: theorem
  tests:
    11_*:
      - the QP's error is at most of first order in that of its inputs, and its gap of second
- claim: With estimated inputs, the barrier is off by at most the order of eps and of their error.
  section: Theorem OA.3.3
  kind: theorem
  tests:
    11_*: [the barrier's error is at most of first order in eps and in the error of its inputs]
