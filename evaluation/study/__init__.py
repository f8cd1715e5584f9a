"""Studies: many policies on many problems, stored as they finish, with a report."""
