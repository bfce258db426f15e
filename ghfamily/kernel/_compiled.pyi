from ghfamily.common import Array

class Model:
    def __init__(
        self,
        values: Array,
        columns: Array,
        levels: Array,
        locations: Array,
        whiteners: Array,
        skewness: Array,
        shifts: Array,
        rho: Array,
        added: Array,
        constants: Array,
        n_missing: int,
        precisions: Array | None,
        slopes: Array | None,
        /,
    ) -> None: ...

class Routines:
    @property
    def name(self) -> str: ...
    def distances(self, model: Model, /) -> Array: ...
    def fused_pass(
        self,
        model: Model,
        start: float,
        width: float,
        n_cells: int,
        posteriors: Array | None,
        measures: Array | None,
        memberships: Array | None,
        weights: Array | None,
        labels: Array | None,
        allowed: Array | None,
        log_terms: Array | None,
        noise: Array,
        summed: bool,
        by_row: bool,
        n_mixtures: int,
        /,
    ) -> dict[str, Array]: ...
    def gig_posterior(
        self, laws: Array, delta: Array, rho: Array, dimension: int, /
    ) -> Array | None: ...
    def orthants(
        self,
        correlations: Array,
        offsets: Array,
        drifts: Array,
        y: Array,
        log_weights: Array | None,
        sweeps: int,
        corrects: bool,
        farthest: float,
        /,
    ) -> tuple[Array, Array, Array, Array]: ...
    def factorize(self, matrices: Array, /) -> tuple[Array, Array, Array, Array]: ...
    def shrink_eigenvalues(
        self,
        s: Array,
        rows: Array,
        order: float,
        own: Array | float,
        free: float,
        bound: Array,
        grid: Array,
        least_rows: float,
        outlying: float,
        /,
    ) -> tuple[Array, Array, float]: ...
    def look_up_levels(self, cells: Array, starts: Array, table: Array, /) -> Array: ...
    def sum_by_level(self, cells: Array, starts: Array, weights: Array, /) -> Array: ...
    def multiply_add(self, rounds: int, /) -> float: ...

def supported_routines() -> list[Routines]: ...
