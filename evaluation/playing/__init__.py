"""Gets orders from a policy. No other part of the evaluator touches one."""
