"""How one run climbs: the objective, the E-step, the M-step, acceleration and the driver."""
