"""What is worked out from a fitted model: totals, marginal means, tests and tables."""
