# Why a cell differs from the paper's. README.md in this folder describes the format.
- table: adjoint_level_validation
  method: DPO rollout
  metric: shift_snr
  reason: >
    A property of the trained network. At half of the states, ours holds under
    {{evidence, n=100, DPO rollout, median_invested, .1%}} of its wealth in risky assets. Those
    rollouts are almost riskless, so the standard error almost vanishes, and their ratios rule the
    mean. The mean over the other half is {{evidence, n=100, DPO rollout, bolder_half_snr, .1f}}, and
    the median over all is {{evidence, n=100, DPO rollout, median_snr, .1f}}.

# The next two entries are for cells so near to the factor of three that a processor can tip them.
- table: adjoint_level_validation
  method: DPO rollout
  metric: z_nrmse
  reason: >
    Z is proportional to the actor's portfolio, so this cell measures the network. Ours holds
    {{evidence, n=100, DPO rollout, median_invested, .0%}} in risky assets at the median state and
    {{evidence, n=100, DPO rollout, most_invested, .0%}} at most, where the optimum holds
    {{evidence, n=100, DPO rollout, optimal_invested, .0%}}.

- table: noshort_ablation
  case: n=100
  metric: [gain, gap_to_qp]
  reason: >
    These cells all measure how far DPO is from the QP, and our actor is further. The Hamiltonian
    grows as wealth falls, so the poorest twentieth of the states give
    {{evidence, n=100, DPO, poorest_gap_share, .0%}} of the mean. The median is
    {{evidence, n=100, DPO, median_gap}}. Over the seeds of `training_budget_multiseed`, the mean
    runs from {{evidence, epochs=500, DPO, least_gap}} to {{evidence, epochs=500, DPO, most_gap}}.

- table: [switching_region_audit, barrier_eps_audit]
  case: cap/*
  metric: gain
  reason: >
    The gain is the actor's gap to the QP less the barrier's, which agrees with the paper's. So our
    actor is nearer to the QP in these regions. Its weights give up only
    {{evidence, cap/iid, DPO, weights_gap}} on ordinary states, and the rest of our gain comes from
    consumption. The paper does not split its own, so we cannot say which part differs.

- table: [switching_region_audit, barrier_eps_audit]
  case: cap/*
  metric: [min_gain, negative_share]
  reason: >
    Our actor's weights are better than the paper's here (see `consumption_cap_qp`), so there is
    less to gain. On ordinary states they give up only {{evidence, cap/iid, DPO, weights_gap}} of the
    Hamiltonian, where the barrier gives up {{barrier_final_audit, cap/iid, B-PGDPO, gap_to_qp}}, as
    the paper's does. So where the actor also consumes at the cap, it is often nearer to the QP than
    the barrier is, and the barrier's gain is negative.

- table: [barrier_final_audit, switching_region_audit]
  case: factor_cap/*
  metric: gain
  reason: >
    The paper's large gains come from the splits with the factor far outside the training range, and
    so from how its network extrapolates. On the factor-edge split, our actor's weights give up
    {{evidence, factor_cap/factor_edge, DPO, weights_gap, .3f}} of the Hamiltonian, and equal weights
    would give up {{evidence, factor_cap/factor_edge, DPO, equal_weights_gap, .2f}}. The paper's gain
    lies between, as it would for an actor that reacts less to the factor; without that network we
    cannot check this. The barrier's gaps to the QP agree.

- table: [switching_region_audit, barrier_eps_audit]
  case: factor_cap/*
  metric: [min_gain, negative_share]
  reason: >
    The least gain is the actor's gap to the QP at a single state, less the barrier's gap, which
    agrees with the paper's. So it is an extreme value of one network. On ordinary states our
    actor's least gap is {{evidence, factor_cap/iid, DPO, least_gap}}, and the barrier's mean gap at
    the usual strength is {{barrier_final_audit, factor_cap/iid, B-PGDPO, gap_to_qp}}. The two are so
    near that the least gain is small, and can have either sign.

- table: hpin_external
  method: hPINN
  metric: gain
  reason: >
    Our hPINN beats DPO, and the paper's loses to it. The paper gives no architecture or budget, so
    the baseline is our own. It has power utility's shape built into its value function, a higher
    learning rate, and ten times DPO's updates. The updates explain little: with as many as DPO, its
    gain is still {{evidence, equal updates, hPINN, gain}}. We have not separated the other two. The
    yardstick is not the cause: against the HJB solution
    its weights are off by {{hpin_external, factor, hPINN, u_rmse}}, DPO's by
    {{hpin_external, factor, DPO, u_rmse}} and the QP's by {{hpin_external, factor, QP-PGDPO, u_rmse}}.
