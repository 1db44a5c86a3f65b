"""The console script `pgdpo`: it runs the paper's notebooks and writes the report."""
