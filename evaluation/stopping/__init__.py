"""Says how many episodes to play, and how long. It sees only costs and their moments."""
