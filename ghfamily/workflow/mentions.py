"""The arguments of a workflow, as its messages mention them."""

from ghfamily.messages import Argument

CENSORED = Argument("censored", "limits")
COLUMNS = Argument("columns", ...)
DATE_ORDER = Argument("date_order", ...)
DROP_SATURATED = Argument("drop_saturated", True)
EQUAL_SAMPLES = Argument("equal_samples", True)
JOIN = Argument("join", True)
KEEP_SATURATED = Argument("drop_saturated", False)
MAX_ROWS = Argument("max_rows", ...)
NAMES = Argument("names")
REFIT_SHARES = Argument("refit_shares", True)
RETURNS = Argument("returns", True)
SPILLOVER = Argument("compensate", ...)
