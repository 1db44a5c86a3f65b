"""Stage 1: the reference policies that generate rollouts."""
