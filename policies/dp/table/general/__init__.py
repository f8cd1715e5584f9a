"""The backup that serves every system and every demand: nodes and moves on one side, and links on the other."""
