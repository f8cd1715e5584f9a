"""One table for any system under any demand.

`solution.py` fills a table within some limits on the stock and the orders, and widens them until they hide no better
policy. `visits.py` and `general/rivals.py` check that. `base.py` has what every table offers: values, orders, regret
and the control variate.

`general/` fills the table for any system. Under counts, `lost_sales.py`, `perishable.py` and `two_suppliers.py` fill
it many times faster for three built-in systems. `service_targets.py` fills it again for each price of a shortage.
"""
