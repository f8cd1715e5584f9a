"""What the standard system's policies and solvers all need to know of its stock."""
