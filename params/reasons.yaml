# Why a cell differs from the paper. README.md in this folder describes the format:
#
# - table: barrier_*
#   case: [cap/stress, factor_cap/stress]
#   metric: gain
#   reason: >
#     The cause, and the measurement that shows it.
