"""The table under a service target, by Lagrange multipliers."""
