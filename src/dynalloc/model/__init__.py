"""What you state: the scenarios, the problem with its limits on holdings, the objective and its limits on risk."""
