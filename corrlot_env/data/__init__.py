"""Users' sales files: reading them, and fitting demand to them. Needs the extra `data`."""
