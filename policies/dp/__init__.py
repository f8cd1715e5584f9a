"""Dynamic programming: the value table, and the policies that read it."""
