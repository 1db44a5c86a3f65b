# Why a cell differs from the paper's. README.md in this folder describes the format.
- table: adjoint_level_validation
  method: DPO rollout
  metric: shift_snr
  reason: >
    A property of the trained network. Ours holds under 5% in risky assets at half of the states.
    Their rollouts are almost riskless, so the standard error almost vanishes and the ratio
    averages 320 there, against 1.6 at the other states. Seeds 1 and 2 give overall means of 4
    and 54, on either side of the paper's.

- table: noshort_ablation
  case: n=100
  metric: [gain, gap_to_qp]
  reason: >
    These cells all measure how far DPO is from the QP, and our actor is further. It puts up to
    twice its wealth in risky assets, where the optimum puts two thirds, and the Hamiltonian grows
    like 1 / wealth: the six poorest states give half of the mean. The median is 5.6e-3, and
    seeds 1 and 2 give means of 6.6e-3 and 6.7e-3. The paper's market is also
    under-specified, so ours is not the same.

- table: [switching_region_audit, barrier_eps_audit]
  case: cap/*
  metric: [gain, min_gain, negative_share]
  reason: >
    Our actor is better than the paper's here (see `consumption_cap_qp`), so there is less to gain.
    The barrier's own gap to the QP agrees with the paper's, at 2.2e-4 for eps = 3e-6. But our
    actor's weights give up only 1.5e-4 on average, so where it also consumes at the cap it is
    often closer to the QP than the barrier is, and the barrier's gain is negative. A positive gain
    at every state is thus a fact about one network, not about the method.

- table: [barrier_final_audit, switching_region_audit]
  case: factor_cap/*
  metric: gain
  reason: >
    The mean is ruled by the states with the factor at +-1.5, far outside the training range, and
    so by how a network extrapolates. Ours puts over 99% into the assets that the factor favours,
    and its weights give up 0.011 on the factor-edge split. Equal weights would give up 0.51. The
    paper's 0.25 lies between, as for an actor that reacts less. The barrier's gaps to the QP agree.

- table: [switching_region_audit, barrier_eps_audit]
  case: factor_cap/*
  metric: [min_gain, negative_share]
  reason: >
    The least gain is the actor's gap to the QP at its single best state, less the barrier's gap,
    which agrees with the paper's. That is a small difference of an extreme value, and depends on
    the network: our actor's smallest gap is 2.2e-4, where the paper's figures imply 9e-4. Ours is
    about the barrier's own gap at eps = 3e-6, so the least gain can have either sign.

- table: hpin_external
  method: hPINN
  metric: gain
  reason: >
    Our hPINN beats DPO, and the paper's loses to it. The paper gives no architecture or budget, so
    the baseline is our own, with inputs and residuals scaled and a falling learning rate. It is
    not an artefact of the yardstick: against the HJB solution its weights are off by 1e-3, DPO's
    by 1.3e-2 and the QP's by 3e-4.
