"""Finds a policy's best parameters: by simulation, or from its exact cost in the long run."""
