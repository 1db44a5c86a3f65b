"""Past the paper: a policy to call, and bounds on how good it is."""
