"""Turns simulated episodes into numbers whose mean is a policy's expected cost."""
