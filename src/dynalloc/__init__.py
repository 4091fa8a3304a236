"""Optimal dynamic allocation under risk limits."""
