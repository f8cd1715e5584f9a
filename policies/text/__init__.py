"""A language model as a policy: what it is told, how its reply is read, and the record of both."""
