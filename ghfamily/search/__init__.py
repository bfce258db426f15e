"""Which optimum: starts, racing, split and merge."""
