"""What surrounds a notebook: its parameters, results and plot style, and the report."""
