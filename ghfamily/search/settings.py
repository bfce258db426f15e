"""How much the search tries. Each figure trades time against the chance of the best optimum."""

import math
from typing import NamedTuple

from ghfamily.mixing import InverseGamma


class Round(NamedTuple):
    """One stage of successive halving."""

    iterations: int  # how far each run has got when they are compared
    survivors: int  # at most so many go on


class Stage(NamedTuple):
    """One stage of the pilots."""

    iterations: int  # after the first E-step
    shrinkage: float  # on the matrices, as a share of a start's
    survivors: int  # of `N_STARTS`
    largest_gap: float  # behind the best, for each row and column

    def scaled(self, n_starts: int) -> "Stage":
        """For a search with another number of starts."""
        return self._replace(survivors=math.ceil(self.survivors * n_starts / N_STARTS))


# Starts

N_STARTS = 16
# Unasked, the starts together cover no more components × columns × rows, unless they are this few.
START_CELLS, FEWEST_STARTS = 16_000_000, 4
LLOYD_STEPS = 20  # a start need not be a converged k-means
# Of G p³, above which full matrices get one start unasked. The first holds with no more rows than
# columns, where EM moves no row anyway.
COSTLY_IF_WIDE, COSTLY = 10**8, 10**9
# The tolerance where the first holds. The priors, not the rows, then fill most of each matrix. They
# are learnt anew after each step, so that the matrices drift without end, at seconds an iteration.
LOOSER_IF_COSTLY = 1e4
WARD_ROWS = 1500  # Ward's method is quadratic in the rows

# Pilots and short runs, as in the emEM of Biernacki, Celeux and Govaert

PILOT_LAW = InverseGamma(df=10, fixed=True)  # robust, and needs no Bessel function
PILOT_TOL = 1e-4  # a pilot is only a start
# While the matrices are pulled together, rows change clusters easily. Then the pull lets go, so
# that the ranking sees directions in which a cluster is tight.
PILOT_STAGES = (Stage(4, 0.3, N_STARTS, 0.2), Stage(9, 0.05, 6, 0.04))
GAP_COLUMNS = 5  # fewer columns count as so many in a gap
STACK_CELLS = 1_000_000  # of components × columns × rows
SAME_CLUSTERS = 0.93  # the `likeness` from which two pilots count as one
SETTLED_SHARE = 0.5  # of the starts; if so many end at the best pilot, little else is tried
SHORT_RUN = 20  # iterations after which the order of runs rarely changes
FAMILY_ROUNDS = (Round(3, 5), Round(7, 3), Round(10, 2), Round(SHORT_RUN, 1))
# A run is dropped if it is further behind than so many times what its last steps have gained.
PACES, STEPS_OF_A_PACE = 4.0, 3
# On few rows optima lie this close in log-likelihood, and a short run cannot rank them.
UNDECIDED_GAP = 8.0
# Two runs this near in objective per row and in every weight have found one optimum.
SAME_OBJECTIVE, SAME_WEIGHT = 2e-3, 0.01
RESTARTS, STEPS_BETWEEN_CHECKS = 3, 5  # for a component that has emptied
FALLBACK_RUNS = 3  # runners-up that may replace a winner that degenerates late

# Split and merge, as in the SMEM of Ueda and others

# A round has one move for so many starts, and there is at most one round for so many.
STARTS_PER_MOVE, STARTS_PER_ROUND = 2, 4
MOVE_STAGE = Stage(3, 0.15, 3, 0.04)
MOVE_ROUNDS = (Round(3, 2), Round(6, 2), Round(10, 2), Round(SHORT_RUN, 1))
TRIMMED_SHARE = 0.15  # of each cluster's least certain rows, left out of a trimmed refit

# Factors

# Wide rows are searched on so many principal components, if there are enough rows for each.
PRINCIPAL_COMPONENTS, ROWS_PER_PRINCIPAL_COMPONENT = 30, 5
PILOT_BLUR = 0.5  # the variance added to a nearly constant column, over the square of its spread
PILOT_FLOOR = 1e-4  # of the mean variance, added to each: the last components may have none
FIRST_FACTORS = 6  # where the choice begins
MOST_FACTORS, FACTORS_PER_ROW = 24, 0.5  # that are chosen unasked
EXACT_FACTORS = 4  # a number of factors is chosen to one part in so many
FOLDS, HELD_OUT_ROWS, HELD_OUT_CELLS = 5, 30, 10_000  # folds are added until they hold so many
# A fit to a fold ends by this gain for each cell, since held-out likelihoods differ by more. One
# that is cut short while a column's noise is still falling would favour more factors.
FOLD_ITERATIONS, FOLD_TOL = 50, 1e-3

# Variational Bayes, which removes, merges and splits components

STEPS_BETWEEN_MOVES = 5  # while there are too many components, a run need not converge
# A move is tried a few iterations at a time, while so many more such gains would be enough.
STEPS_OF_A_TRIAL, PATIENCE = 3, 3.0
LEAST_GAIN = 0.01  # in the bound, so that moves cannot go round in circles
MOVES_PER_COMPONENT = 5  # a limit for tied rows, on which the smoothing moves the bound

# The sample that a search on many rows works on

# Enough rows for each component's skewness and scale matrix to be told from noise.
SAMPLE_ROWS, ROWS_PER_COMPONENT, ROWS_PER_DIMENSION = 2000, 300, 8
SAMPLE_TOL = 1e-5  # the sample's own error is larger
CANDIDATE_CELLS = 2_000_000  # the sample is chosen among this many cells, which bounds the memory
LABELLED_ROWS = 30  # of each class are added, so that none goes missing
REFINEMENT_ROWS = 200_000  # a fit to this many saves most passes over four times as many
