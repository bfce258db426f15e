"""The one place where densities are computed: G components at a block of rows."""
