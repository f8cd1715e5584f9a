"""What each built-in policy does, in a line that needs no manual."""

LEGEND = {
    "static-rs": "plans when to order, and up to what level, once at the start, by a MILP",
    "rhc": "plans its orders by a MILP, and again in every period (a receding horizon)",
    "sdp": "is the optimal policy, by stochastic dynamic programming",
    "adp": "is a near-optimal policy, by approximate dynamic programming",
    "base-stock": "orders up to a level in every period, whatever an order costs",
    "best-base-stock": "orders up to the best fixed level in every period",
    "capped-base-stock": "orders up to a fixed level, but never more than a cap at once",
    "s-S": "orders up to a level S when stock has fallen to s",
    "myopic": "orders what is cheapest for the period in which the order arrives",
    "myopic-2": "orders what is cheapest for the two periods from the order's arrival",
    "bsp-low-ew": "orders up to a level, and adds what is likely to expire",
    "forecast-level": "orders up to the forecast plus a tuned constant, when the stock will run low",
    "single-sourcing": "buys from the better one of the two suppliers alone",
    "dual-index": "orders up to one level from the quick supplier, and to another from the slow one",
    "capped-dual-index": "orders up to a level from each supplier, with a cap on the slow one's order",
    "forecast-dual-index": "is the capped dual index, with levels that follow the forecast",
    "empirical": "learns its levels from all the demand seen so far",
    "smoothed": "learns its levels from recent demand, by exponential smoothing",
    "seasonal": "learns a level, a season and the effects of any covariates",
}
