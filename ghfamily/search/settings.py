"""How much the search tries. Each figure trades time against the chance of the best optimum."""

from ghfamily.mixing import InverseGamma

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
PILOT_ITERATIONS = 3
PILOT_SHRINKAGE = 0.15  # of the matrices, as a share of a start's
STACK_CELLS = 1_000_000  # of components × columns × rows, or of components × covariates²
SAME_CLUSTERS = 0.93  # the `likeness` from which two pilots count as one
LARGEST_GAP = 0.02  # of a pilot that goes on, behind the best, for each row and column
GAP_COLUMNS = 5  # fewer columns count as so many in a gap
STARTS_PER_RIVAL = 8  # besides the best pilot, one more is raced for so many
SHORT_RUN = 20  # iterations after which the order of runs rarely changes
# A rival is advanced a few iterations at a time, while so many more such gains would be enough.
STEPS_OF_A_TRIAL, PATIENCE = 3, 3.0
LEAST_GAIN = 0.1  # by which it must pass the leader, so that one optimum is not reached twice
RESTARTS, STEPS_BETWEEN_CHECKS = 3, 5  # for a component that has emptied
FALLBACK_RUNS = 3  # runners-up that may replace a winner that degenerates late

# Split and merge, as in the SMEM of Ueda and others

# There is at most one round for so many starts, and a round has one move more than that.
STARTS_PER_MOVE = 4
TRIMMED_SHARE = 0.1  # of each cluster's rows, which the trimmed refit leaves out for one step

# Factors

# Wide rows are searched on so many principal components, if there are enough rows for each.
PRINCIPAL_COMPONENTS, ROWS_PER_PRINCIPAL_COMPONENT = 30, 5
PILOT_BLUR = 0.5  # the variance added to a nearly constant column, over the square of its spread
FIRST_FACTORS = 6  # where the choice begins
MOST_FACTORS, FACTORS_PER_ROW = 24, 0.5  # that are chosen unasked
EXACT_FACTORS = 4  # a number of factors is chosen to one part in so many
FOLDS, HELD_OUT_ROWS, HELD_OUT_CELLS = 5, 30, 10_000  # folds are added until they hold so many
# A fit to a fold ends by this gain for each cell, since held-out likelihoods differ by more. One
# that is cut short while a column's noise is still falling would favour more factors.
FOLD_ITERATIONS, FOLD_TOL = 50, 1e-3

# Variational Bayes, which removes components

STEPS_BETWEEN_MOVES = 5  # while there are too many components, a run need not converge

# The sample that a search on many rows works on

# Enough rows for each component's skewness and scale matrix to be told from noise.
SAMPLE_ROWS, ROWS_PER_COMPONENT, ROWS_PER_DIMENSION = 2000, 300, 8
SAMPLE_TOL = 1e-5  # the sample's own error is larger
LABELLED_ROWS = 30  # of each class are added, so that none goes missing
REFINEMENT_ROWS = 200_000  # a fit to this many saves most passes over four times as many
