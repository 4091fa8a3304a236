"""One pass: its grids, the optimal policy at one set of prices, and the bound that it proves."""
