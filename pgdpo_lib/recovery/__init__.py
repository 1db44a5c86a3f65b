"""Stage 2: from adjoints to a constrained action."""
