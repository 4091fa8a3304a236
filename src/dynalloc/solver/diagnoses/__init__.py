"""The two reasons for there being no plan: limits that cannot be met, and an optimum that is not finite."""
