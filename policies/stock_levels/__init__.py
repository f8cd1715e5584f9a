"""What policies and solvers work out about the standard system's stock: what an order will find, and which levels
matter."""
