"""Verdicts on plans that share no code with the solver, and the seeded random problems that they judge."""
