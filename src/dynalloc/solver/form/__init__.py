"""The problem in the solver's form: markets, and terms that are each a measure of risk with a price or a limit."""
