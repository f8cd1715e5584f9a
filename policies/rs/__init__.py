"""(R,S) planning: the MILP, the recursion that solves it, and the two policies built on them."""
