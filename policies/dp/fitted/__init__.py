"""Values fitted to the whole state of any demand: a near-optimal policy, a control variate and a lower bound."""
