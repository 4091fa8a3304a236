"""Small made-up markets, and the combinations of a problem's options to try on them."""

import numpy as np

import dynalloc as da

OPTIONS = {
    "long only": {},
    "shorting": {"long_only": False},
    "free borrowing": {"borrow_cost": 0.0},
    "borrowing": {"borrow_cost": [0.05, 0.01, 0.1]},
    "shorting and borrowing": {"long_only": False, "borrow_cost": 0.03},
    "inflows and limits": {"inflow": [0.1, 0.0, 0.3], "max_weight": 0.4},
    "only inflows": {"wealth": 0.0, "inflow": 0.5, "long_only": False, "borrow_cost": 0.1},
}


def market(seed, riskless):
    """Two entities, with outcomes that leave no riskless profit."""
    random = np.random.default_rng(seed)
    signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    reference = 1.02 + (not riskless) * random.uniform(-0.03, 0.03, (4, 1))
    excess = signs * random.uniform(0.1, 0.2, (4, 2)) + [0.03, 0.05]
    return da.Scenarios(np.hstack([reference + excess, reference]), random.dirichlet(np.full(4, 50)))
