"""What a notebook needs: its parameters and results, the published values, a plot style."""
