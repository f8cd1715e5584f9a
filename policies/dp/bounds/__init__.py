"""Lower bounds that have no sampling error, for where the optimum is not known."""
