"""Every number of the adaptive fit, with its reason. All data get the same ones.

They were chosen on the arena's tuning sets and on simulations (see docs/accuracy.md). The deviance
ratios of the first ridge fits belong to the kind of response, as `Distribution.ratios`.
"""

# The ridge fits on all columns

# How many there are, which is the length of every `Distribution.ratios`.
N_RIDGES = 4
# Which of them gives `screening_coef`: that with the paper's ratio for most families.
SCREENING = 1
# Which of them is the pilot fit, from which the re-weighting starts. A fit that is shrunk more
# would miss a signal that lies in the minor directions of correlated columns.
PILOT = 2
# A response is precise if the pilot's leave-one-out deviance is below this share of the null
# model's. Only then does a search for the penalty repay its time. It ends after `PATIENCE` steps
# without a gain, since the error can plateau between clusters of eigenvalues.
PRECISE, PATIENCE = 0.15, 3

# Re-weighting

# It uses so many columns for each row, within limits, so that it needs no further pass over X.
SHORTLIST_PER_ROW, SHORTLIST_LIMITS = 10, (4000, 6000)
# For each iteration: the power γ, the factor by which it overshoots in log variance, to save
# iterations, and how many noise columns may pass its threshold, as a share of the rows. The convex
# ones come first, with a low threshold, so that the later ones do not settle on the wrong columns.
# Real data hardly need the last two, but without them a sparse signal has a tenth more error.
ITERATIONS = (
    (0.5, 2, 0.25),
    (0.5, 2, 0.2),
    (0.5, 2, 0.15),
    (1.0, 2, 0.25),
    (1.0, 1, 0.2),
    (1.0, 1, 0.05),
)
# Those shares are of at most so many rows. More rows should make a sparse signal easier to find,
# and not let more noise columns in.
NOISE_ROWS = 750
# The iterations after which there are candidates, and what those resemble.
NAMES = {0: "ridge", 1: "elastic-net-like", 3: "lasso-like", 6: "very sparse"}
# Which of them are tried beside the ridge: on the columns as given, and on their ranks.
SPARSER, RANKS_SPARSER = (1, 3, 6), (3,)
# Which of them are tried again under the learned prior variances.
LEARNED_SPARSER = (3,)
# Their prior weight, if the user has given annotations and so expects them to matter.
ANNOTATED_PRIOR = 8.0
# The ridge penalty that turns an annotation's signed statistics into joint coefficients, as a
# multiple of the mean eigenvalue of the correlations. Few rows tell those only roughly.
SIGNED_PENALTY = 3
# Those candidates have these multiples of the iteration's own penalty. A weak signal needs the
# first, and a precise one the last.
MULTIPLES = (6, 1, 0.12)
# An iteration drops the columns that together have this share of the prior variance. That gives
# exact zeros, and makes the later iterations cheap.
DROPPED_SHARE = 0.03
# The share of its deviance that a candidate may leave to gain. The blend cannot tell finer fits.
TOLERANCE = 1e-2

# The sizes of the stepwise fits. Their prior variances grow with the squares of their least-squares
# coefficients, by a factor that keeps separated classes finite and shrinks little else.
STEPWISE, STEPWISE_VARIANCE = (1, 2, 4, 8), 100

# The prior weight of a response's own fits, beside the joint ones. On few rows they can look
# better by chance, and borrowing from the other responses is the safer guess.
SEPARATE_PRIOR = 0.3

# The non-linear fit

# The prior weight of a kernel. Kernels have few candidates beside the linear fits.
FURTHER_PRIOR = 3.0
# A kernel keeps at most so many columns, and its exact fits at most so many rows. That bounds its
# time and its file.
KERNEL_COLUMNS, EXACT_ROWS = 1000, 1600
# Every row is compared with those, so beyond so many rows they become fewer in proportion.
THINNING_ROWS = 6400
# Further fits learn from all rows, through random landmarks: one for each column, which a linear
# function needs, and so many more, up to a limit.
EXTRA_LANDMARKS, LANDMARKS = 400, 800
# So that no single row changes the fit much, they come in gradually: one for every second row
# beyond so many. On many columns they gain less, and start at up to twice as many rows.
LANDMARK_ROWS = 800
# The peaks of a rough kernel are then rounded off over this multiple of the distance between
# neighbouring landmarks, and over at least this share of their median distance.
ROUNDING, LEAST_ROUNDING = 2, 0.01
# With far more rows than landmarks, deviance ratios say little about the best penalty. So the fits
# have these multiples of the most likely one.
LANDMARK_MULTIPLES = (10, 1, 0.1)

# Blocks

# So many blocks get fits of their own: ridges, those after these iterations, and stepwise ones of
# these sizes. That bounds the time. With more blocks, each fold takes its most promising ones.
BLOCKS_ALONE, BLOCK_SPARSER, BLOCK_STEPWISE = 8, (1, 3), (2, 6)

# Spectra

# A spectrum needs so many columns. On fewer, a filter would span nearly all of them.
SPECTRUM_COLUMNS = 20
# Columns whose neighbours have this median correlation need no test against chance.
CLEAN = 0.9
# A statistic is beyond chance at so many standard errors.
BEYOND_CHANCE = 4
# Of what a column shares with distant ones, this much may be rough. On spectra it is below 0.05,
# and on expression, copy numbers and metabolites above 0.4.
ROUGH_SHARE = 0.15
# Within a band, this share of the likeness between neighbours lasts for two more columns.
LASTING = 0.92
# A stretch between gaps in the labels needs so many columns for a filter.
LEAST_RUN = 7
# The narrow filter's standard deviation is a spectrum's columns over this, and at least one column.
# The other filters are wider by this factor.
FILTERS_PER_SPECTRUM, WIDENING = 300, 3

# The weights

# The power of the deviance is this multiple of √n, since the noise in a log deviance falls as 1/√n.
POWER = 1.5
# From 144 rows on, n over this number takes the place of √n, so that on many rows a clearly better
# candidate takes all.
ROWS_PER_POWER = 12
# A row's response is outlying if its deviance, under the null model and every candidate, is over
# this multiple of this quantile of the null model's. For normal errors that is 5 deviations.
OUTLYING_MULTIPLE, OUTLYING_QUANTILE = 10, 0.9
# The calibration factor has a normal prior around 1, so that a few rows cannot move it far.
CALIBRATION_VARIANCE = 0.3
# Smaller weights become 0, so that a sparse blend has exact zeros.
LEAST_WEIGHT = 1e-3
# The search for stacked weights has at most so many steps, and ends at one that gains so little log
# probability. More would change them by less than their noise.
STACKING_STEPS, STACKING_GAIN = 12, 1e-3
# A fold whose weights would rest on fewer held-out rows gets so many folds within its own rows.
LEAST_HELD_OUT, INNER_FOLDS = 20, 5
