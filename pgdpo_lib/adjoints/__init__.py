"""Adjoints harvested from rollouts of a frozen reference."""
