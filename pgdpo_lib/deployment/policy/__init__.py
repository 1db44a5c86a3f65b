"""How a rule is called, simulated and stored. It does not know how the rule was found."""

from pgdpo_lib.deployment.policy.policy import Policy
from pgdpo_lib.deployment.policy.rules import FeedbackRule, FixedWeights, action_of, warmed
