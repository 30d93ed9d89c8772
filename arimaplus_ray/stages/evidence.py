"""The standards of evidence that the stages share, so that one kind of decision has one threshold."""

import math

# z-scores: for what was expected anyway; for one of many things that were tried; for one among very many; and for an
# outlier, which is the paper's q.
EXPECTED_Z, SIGNIFICANT_Z, STRONG_Z, OUTLIER_Z = 2.0, 3.3, 4.5, 5.0
IMPROBABLE = 0.002  # a p-value below which zeros or a period are not put down to chance
IMPROBABLE_IN_LOGS = -math.log(IMPROBABLE)
CLEARLY_BETTER = 0.97  # the ratio of errors at which proportional effects are preferred to additive ones
FEWEST_REPEATS = 3  # years, cycles or promotions, from which they show how much they vary
FEWEST_SAMPLES = 16  # to fit a regression on
MANY_ZEROS = 0.25  # the share of zeros from which a series is sparse
SAME_LEVEL = 0.25  # values within this share of a step's size of each other are on one level

# How many points show a level, how many say what a series is like now, and the most that any search reads.
LEVEL_POINTS, RECENT, LONGEST_HISTORY = 7, 400, 1 << 15
