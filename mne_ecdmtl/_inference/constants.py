"""Every number that the default's p-values and the group's depend on.

Each has a unit and one of three kinds.

derived
    It follows from theory, from a convention or from a measured fact.
tolerance
    It sets the precision of a computation, and a finer one only costs time.
tuned
    It was chosen on simulations and on the recordings of doc/validation.rst.

They are read as ``constants.NAME`` on each use, so that ``benchmarks/ablation.py`` can
halve and double them. The defaults of public arguments are with those arguments.
"""

from typing import Annotated as _Is

# Conventions that all steps share.

# The level of whatever is not left to the user's alpha, such as a focus's 95 % radius.
LEVEL: _Is[float, "derived", "probability"] = 0.05
# Beyond this, a normal variable is not taken for chance.
N_SIGMA: _Is[float, "derived", "standard deviations"] = 3.0
# Where a Gaussian kernel over places ends.
KERNEL_REACH: _Is[float, "tolerance", "standard deviations"] = 3.0
# A covariance, or a set of fields, has one dimension for this much rank.
RANK_A_SOURCE: _Is[int, "derived", "channels"] = 5
# A trial or a person is down-weighted above this much of the usual power.
OUTLIER_RATIO: _Is[float, "tuned", "ratio of powers"] = 3.5
# What single precision leaves of a quantity that should be zero.
ROUNDING: _Is[float, "tolerance", "ratio"] = 1e-7
# A direction with less than this share of the greatest power holds only rounding.
EMPTY_POWER: _Is[float, "tolerance", "ratio of powers"] = 1e-11
# A part that is this much smaller than the largest is left out.
NEGLIGIBLE: _Is[float, "tolerance", "ratio"] = 1e-3
# Values this close are tied, and a nudge of this size breaks a tie.
TIE: _Is[float, "tolerance", "ratio"] = 1e-3
# An iteration stops once its error is this small.
PRECISION: _Is[float, "tolerance", "ratio"] = 1e-3
# The logarithm of a chance of nothing. Any that is far below all evidence will do, but
# minus infinity would turn differences into NaN.
NEVER: _Is[float, "tolerance", "log chance"] = -1e9
# What is added to a matrix that can be nearly singular, or to a ratio's two sides.
RIDGE: _Is[float, "tolerance", "ratio"] = 1e-3
# The steps of an inner iteration: the Lasso's epochs, and the fits of variances.
N_STEPS: _Is[int, "tolerance", "steps"] = 12
# The rounds of an outer one, which starts near its end.
N_ROUNDS: _Is[int, "tolerance", "rounds"] = 5

# Step 1, whitening.

# The band of most evoked responses, above the high-pass.
BANDWIDTH: _Is[float, "derived", "Hz"] = 40.0
# The length of an evoked component: of a stretch of noise, and a long window's piece.
STRETCH: _Is[float, "derived", "s"] = 0.05
# The sources of a head reach no more directions than this above the noise.
MAX_RANK: _Is[int, "tolerance", "channels"] = 96
# A direction that ICA emptied counts if sources reach this share of its length.
MIN_REACH: _Is[float, "tolerance", "ratio"] = 0.3
# One stretch of a baseline fits the noise, and another tests that fit.
MIN_STRETCHES: _Is[int, "derived", "stretches"] = 2
# The stretches of a long epoch that sample the trials' noise.
MAX_STRETCHES: _Is[int, "tolerance", "stretches"] = 24
# The folds of a cross-validation.
N_FOLDS: _Is[int, "tolerance", "folds"] = 4
# The fewest trials, or blocks of them, that give the noise: one for each fold.
MIN_TRIALS: _Is[int, "derived", "trials"] = 4
# Up to this many, neighbours cannot correlate by more than chance gives.
FEW_TRIALS: _Is[int, "derived", "trials"] = 18
# The shrinkages that it tries, from none of the sample covariance to nearly all.
N_SHRINKAGES: _Is[int, "tolerance", "values"] = 9
# A covariance that the baseline betters by this much is as good as none.
USELESS_COVARIANCE: _Is[float, "tuned", "log likelihood an entry"] = 0.2
# Slow noise can give a window this much of its baseline's power.
BASELINE_DRIFT: _Is[float, "tuned", "ratio of powers"] = 3.5
# The principal components in which neighbouring trials are compared.
N_COMPONENTS: _Is[int, "tolerance", "components"] = 8
# The plus-minus averages that show the trials' noise to the diagnostics.
N_PLUS_MINUS: _Is[int, "tolerance", "averages"] = 8
# Dependence outlasts the number of trials at which it can last be seen, by this factor.
BLOCK_MARGIN: _Is[int, "tuned", "ratio of lengths"] = 4
# The log prior odds against a drift that gives the whole difference between runs.
TREND_COST: _Is[float, "tuned", "log odds"] = 0.5
# A covariate's usual range, on either side of its median, ends at this quantile.
USUAL_SHARE: _Is[float, "derived", "share"] = 0.9
# A trial or a person is down-weighted beyond so many of those ranges from the median.
LEVERAGE_LIMIT: _Is[float, "tuned", "ratio"] = 3.0
# A group of sign flips has 2 to this power members.
FLIP_BITS: _Is[int, "tolerance", "bits"] = 8
# The fewest trials, or blocks of them, whose signs fill that group.
MIN_FLIPPED: _Is[int, "derived", "trials"] = 9

# A head or a cap that moves between conditions. Sizes are standard deviations between
# two runs or sessions, along or about each axis.

# How far a head moves in an MEG helmet, and how far it turns.
HEAD_SHIFT: _Is[float, "derived", "m"] = 0.005
HEAD_TURN: _Is[float, "derived", "degrees"] = 3.0
# What the six rigid derivatives miss of the change of a field, at each sensor.
HEAD_REMAINDER: _Is[float, "tuned", "ratio of amplitudes"] = 0.35
# The share of that movement which is left between two recorded head positions.
RECORDED_POSITION_ERROR: _Is[float, "derived", "ratio"] = 0.3
# How far a cap turns, and each of its electrodes on its own, as a share of that.
CAP_TURN: _Is[float, "derived", "degrees"] = 4.0
CAP_SLIP: _Is[float, "tuned", "ratio"] = 0.3
# Any electrode may be interpolated in one session. This much of that error is allowed.
INTERPOLATED_SHARE: _Is[float, "tuned", "ratio of amplitudes"] = 0.5
# Once a movement shows in the power of a band, it may be so many times the usual.
LARGE_MOVEMENT: _Is[float, "tuned", "ratio of amplitudes"] = 2.0
# No movement changes a band's whole power so much. In MEG, 10 mm can halve it.
MOVED_POWER: _Is[float, "tuned", "ratio of powers"] = 3.0
# Conditions lie apart in time if a random order would lie this many times less so.
CHANCE_SEPARATION: _Is[float, "derived", "ratio of variances"] = 3.0
# A movement that adds less to a window is left out.
NEGLIGIBLE_MOVEMENT: _Is[float, "tolerance", "noise variances"] = 1.0

# Step 2, clusters and candidates.

# Folds and coregistration turn a source's field: the least variance off its normal.
TANGENTIAL_VARIANCE: _Is[float, "tuned", "ratio of variances"] = 0.15
# The size of one source, along each axis. No other lies within three of these.
SOURCE_EXTENT: _Is[float, "tuned", "m"] = 0.007
# A detection must be able to lie just over two grid steps, or cluster radii, away.
RESOLUTION: _Is[float, "derived", "steps"] = 2.1
# The sources or clusters that stand for a smooth sum over all.
N_SAMPLED: _Is[int, "tolerance", "sources"] = 400
# The likeliest ones, which hold nearly all of a posterior's peak.
N_LIKELY: _Is[int, "tolerance", "sources"] = 400
# A source space with fewer sources is a few chosen places, and no whole head.
MIN_HEAD_SOURCES: _Is[int, "derived", "sources"] = 10
# The fewest whitened channels that a clustering is made from, if there are twice that.
MIN_SUBSAMPLE: _Is[int, "derived", "channels"] = 10
# A place in the cerebellum, over one in the cortex. It has few, and they are rough.
CEREBELLUM_ODDS: _Is[float, "tuned", "ratio of chances"] = 2.0
# The odds that a source is a wide patch, and not a cluster.
WIDE_ODDS: _Is[float, "tuned", "odds"] = 0.15
# The size of such a patch, along each axis.
WIDE_EXTENT: _Is[float, "tuned", "m"] = 0.012
# The patches that cover a brain.
N_WIDE: _Is[int, "tolerance", "patches"] = 100
# The nearest clusters or sources that make up a neighbourhood.
N_MEMBERS: _Is[int, "tolerance", "neighbours"] = 32
# The odds that it is a mirrored pair.
PAIR_ODDS: _Is[float, "tuned", "odds"] = 0.4
# The part of its moments that does not mirror, over the part that does.
PAIR_ASYMMETRY: _Is[float, "tuned", "ratio of amplitudes"] = 0.33
# Nearer to the midline than this, a pair is one source.
LEAST_LATERAL: _Is[float, "tuned", "m"] = 0.015
# The pairs that cover a brain.
N_PAIRS: _Is[int, "tolerance", "pairs"] = 200
# The odds that what looks like a further source is a faulty sensor.
FAULT_ODDS: _Is[float, "tuned", "odds"] = 0.01
# The most by which such a sensor errs, over the usual signal near it.
MAX_FAULT: _Is[float, "derived", "ratio of amplitudes"] = 3.0
# The sensors of a window that are tried for that.
N_FAULTY: _Is[int, "tolerance", "sensors"] = 4

# Step 3, the forward's error.

# How far an electrode's gain is off, and an MEG sensor's.
EEG_GAIN_ERROR: _Is[float, "tuned", "ratio of amplitudes"] = 0.03
MEG_GAIN_ERROR: _Is[float, "tuned", "ratio of amplitudes"] = 0.01
# The shift of the sources that neighbouring electrodes share, and MEG sensors. MEG's
# is no larger under a template, since the skull hardly shapes it.
EEG_WARP: _Is[float, "tuned", "head errors"] = 0.5
MEG_WARP: _Is[float, "tuned", "m"] = 0.0015
# The distance over which that shift changes.
WARP_WIDTH: _Is[float, "tuned", "m"] = 0.035
# The shift that each electrode has on its own.
ELECTRODE_SLIP: _Is[float, "tuned", "head errors"] = 0.3
# The pairs of sources from which a shift's effect on a field is learnt.
N_NEIGHBOUR_PAIRS: _Is[int, "tolerance", "pairs"] = 1000
# A wrong conductor adds fields that could come from anywhere in the brain.
CONDUCTOR_ERROR: _Is[float, "tuned", "ratio of amplitudes"] = 0.06
# The activity around a cluster that its own fields lack, over its own.
SHAPE_ERROR: _Is[float, "tuned", "ratio of amplitudes"] = 0.5
# The cerebellum's fields are rough, so that activity is wider and stronger there.
OUTSIDE_EXTENT: _Is[float, "tuned", "ratio"] = 3.0
# The penalty of the Lasso that places it, and the most clusters that are taken from it.
SHAPE_PENALTY: _Is[float, "tuned", "ratio"] = 0.1
N_SHAPED: _Is[int, "tolerance", "clusters"] = 16
# The filter that reads a field's amplitude avoids this much of its error.
AVOIDED_ERROR: _Is[float, "tuned", "ratio of powers"] = 0.1
# What is left of the error of that amplitude.
LEAST_AMPLITUDE_ERROR: _Is[float, "tolerance", "ratio of amplitudes"] = 0.01
# A window with less evidence for a source may hold none, and so gets no error.
CLEAR_EVIDENCE: _Is[float, "tuned", "log Bayes factor"] = 4.0
# It gets one all the same if its first time course has this much of the usual power.
LEAST_PROMINENCE: _Is[float, "tuned", "ratio of powers"] = 3.5
# The most evidence that a source has, if only rough electrodes can have hidden it.
MAX_HIDDEN_EVIDENCE: _Is[float, "tuned", "log Bayes factor"] = 6.0
# A fainter signal has no error worth computing, and a smaller error is left out.
LEAST_SIGNAL: _Is[float, "tolerance", "noise variances"] = 20.0
NEGLIGIBLE_ERROR: _Is[float, "tuned", "share of the noise's power"] = 0.2
# How well the size of one head's error is known.
ERROR_DOF: _Is[float, "tuned", "degrees of freedom"] = 12.0
# The same for the noise's level in one time course of an average.
NOISE_LEVEL_DOF: _Is[float, "tuned", "degrees of freedom"] = 8.0

# Step 4, the likelihood.

# A power is a whole power of this step, in units of the noise.
POWER_STEP: _Is[float, "tolerance", "ratio of powers"] = 10**0.5
# A source has one of the first so many powers, from 3 to a million, all equally likely.
N_POWERS: _Is[int, "tolerance", "powers"] = 12
# Noise gives all its evidence at the first so many, which suffice for the flips.
N_NULL_POWERS: _Is[int, "tolerance", "powers"] = 5
# The eyes' leading fields hold this share of a typical pattern of theirs, and at least
# its square of any.
OCULAR_SHARE: _Is[float, "tuned", "ratio of powers"] = 0.8
# Those fields are the first that hold this much of all that the eyes can make.
EYES_COVERED: _Is[float, "tolerance", "share of the power"] = 0.95
# One fit of such a pattern is clearly better if it leaves this share of another's rest.
CLEARLY_BETTER: _Is[float, "tuned", "ratio of powers"] = 0.5
# The most by which all electrodes are off, each on its own, as over a patient's skull.
MAX_ROUGHNESS: _Is[float, "tuned", "ratio of amplitudes"] = 0.3
# The conductor's error that comes with that.
ROUGH_CONDUCTOR_ERROR: _Is[float, "tuned", "ratio of amplitudes"] = 0.16
# The steps of power up to there, and the log prior odds against each.
N_ROUGHNESSES: _Is[int, "tolerance", "levels"] = 4
ROUGHNESS_COST: _Is[float, "tuned", "log odds"] = 1.0
# The same against the first two steps by which a time course is noisier than the
# others. Further ones are free, since a drift can have any size.
NOISE_COST: _Is[float, "tuned", "log odds"] = 5.0

# Step 5, the models.

# The clusterings on which models are searched for, each from its own Lasso.
N_SEARCHES: _Is[int, "tolerance", "clusterings"] = 2
# The penalty of that Lasso, over the least that proposes no source.
LASSO_PENALTY: _Is[float, "tuned", "ratio"] = 0.3
# The clusters that join its working set at once.
N_ADDED: _Is[int, "tolerance", "clusters"] = 8
# A search starts only from its sources that have this much power in all.
CLEAR_POWER: _Is[float, "tolerance", "noise variances"] = 40.0
# A model gets another source if its evidence is above this, where none is shown yet.
MIN_EVIDENCE: _Is[float, "tolerance", "log Bayes factor"] = -1.0
# A model takes the place of another of its size if it is better by this much.
MIN_GAIN: _Is[float, "tolerance", "log Bayes factor"] = 1.0
# The sweeps of Gibbs's sampler, unless there are more clusterings.
N_DRAWS: _Is[int, "tolerance", "sweeps"] = 4

# Step 6, pooling.

# A faint source is taken for a sure one of other models only if it is this close.
LEAST_CLOSENESS: _Is[float, "tuned", "closeness, up to 1"] = 0.4
# A pair that is less likely than this has no second half.
LEAST_TWIN: _Is[float, "tolerance", "probability"] = 1e-3
# That half needs these odds to count as a further source does at even odds, at which
# such a source has a p-value of about their inverse.
TWIN_COST: _Is[float, "derived", "odds"] = 20.0
# Where the forward's error outweighs the noise, the evidence of a further source has a
# tail that is heavier by this much.
ERROR_TAIL: _Is[float, "tuned", "ratio"] = 1.0
# A source is placed on the map only if it has more than this chance to lie there.
LEAST_MAPPED: _Is[float, "tuned", "probability"] = 0.2
# A single source and a pair are both reported if each has more than this chance.
LEAST_ALTERNATIVE: _Is[float, "derived", "probability"] = 0.05

# Step 7, location.

# The step of the quadrature over the size of the head's shift.
SHIFT_STEP: _Is[float, "tolerance", "standard deviations"] = 0.125
# Where that quadrature ends.
MAX_SHIFT: _Is[float, "tolerance", "standard deviations"] = 10.0
# Detections of two windows are one source if that has more than this chance.
LEAST_SAME_SOURCE: _Is[float, "derived", "probability"] = 0.05

# Step 8, p-values.

# What the search over clusters takes from a source's evidence, at the least.
SEARCH_COST: _Is[float, "tuned", "log Bayes factor"] = 4.0
# Recorded noise drifts and bursts, and an average cannot tell by how much. Its
# evidence is divided by this.
TAIL_INFLATION: _Is[float, "tuned", "ratio"] = 1.4
# The tail of the flips' evidence is fitted to this upper share of them.
TAIL_SHARE: _Is[float, "tolerance", "share"] = 0.125
# The share of a window's level for a focal source. The rest is for widespread activity.
# It is a convention, since a weighted Bonferroni correction holds for any share.
FOCAL_SHARE: _Is[float, "derived", "share"] = 0.8
# Widening a detection costs this much more than its risk, so that the level is spent
# on finding more sources, and not on drawing them larger.
WIDTH_COST: _Is[float, "tuned", "ratio"] = 40.0
# Where nothing is shown, p lies this close to 1, and only ranks the sources.
RANKING_RANGE: _Is[float, "tolerance", "probability"] = 0.01

# Band power.

# The cortex's strong rhythms end here, with beta. A muscle's spectrum goes on.
FASTEST_RHYTHM: _Is[float, "derived", "Hz"] = 30.0
# A trial is left out if its channels have so many times their usual power, or so few.
BAD_TRIAL: _Is[float, "tuned", "ratio of powers"] = 10.0
# A segment is cut into pieces that each hold at most so many of Slepian's tapers.
MAX_TAPERS: _Is[int, "tolerance", "tapers"] = 64
# The field of a change comes from two covariances, and is off by this much.
FIELD_ERROR: _Is[float, "tuned", "ratio of amplitudes"] = 0.3
# The fewest frequencies above the band in which a muscle can be recognised.
MIN_MUSCLE_BINS: _Is[int, "tolerance", "frequencies"] = 8
# The prior chance that a change is the eyes' or one channel's, and not a cluster's.
ARTEFACT_PRIOR: _Is[float, "tuned", "probability"] = 0.05
# A focal change is over this many times what most filters of the cortex show.
FOCAL_EXCESS: _Is[float, "tuned", "ratio of powers"] = 12.25
# The scan for further changes ends at this p-value.
FAINT_CHANGE: _Is[float, "tolerance", "probability"] = 0.2
# A part of a change is minor if it is this many times smaller than the largest.
MINOR_PART: _Is[float, "tuned", "ratio of powers"] = 3.5
# A source is credited with a change only if it explains more than this of it.
LEAST_PART: _Is[float, "tuned", "share"] = 0.05

# Groups and populations.

# How far one functional area lies from its mean place in people, along each axis.
ANATOMICAL_SCATTER: _Is[float, "derived", "m"] = 0.01
# People's evidence meets on a grid whose cells are smaller than that.
SITE_SPACING: _Is[float, "tolerance", "m"] = 0.007
# The nodes of the quadrature over the share of people who respond.
N_SHARES: _Is[int, "tolerance", "nodes"] = 3
# The most sources that are explained away in one window.
MAX_SHARED: _Is[int, "tolerance", "sources"] = 24
# Errors that all people share do not shrink with their number, so a place is never
# known better than from this many.
INDEPENDENT_PEOPLE: _Is[float, "tuned", "people"] = 5.0
# Even so, the rest of the cortex keeps at most this chance beside the peak.
TEMPERED_REST: _Is[float, "tolerance", "probability"] = 0.0025
# A group's detection ends where too few people lie within reach, by this added risk.
ADDED_RISK: _Is[float, "derived", "probability"] = 0.05
# Drift gives recordings too many small p-values, and a group would add them up. So a
# person's p is taken to be below the square of this with this chance.
FALSE_RESPONSE: _Is[float, "tuned", "probability"] = 0.1
# People's signs are flipped in 2 to this power ways.
PEOPLE_BITS: _Is[int, "tolerance", "bits"] = 12
# People's amplitudes differ by at least this, which hides a smaller bias of sensors.
AMPLITUDE_SPREAD: _Is[float, "derived", "ratio of amplitudes"] = 0.2
# Between samples of people, a source's peak moves among so many nearby clusters.
N_NEARBY: _Is[int, "tolerance", "clusters"] = 80
# An orientation this much weaker than the best, as a radial one in MEG, is not fitted.
WEAK_ORIENTATION: _Is[float, "tolerance", "ratio of amplitudes"] = 0.2

# A population's test of strength.

# The mean field's share of the level, where strength is tested too. It is a convention.
MEAN_FIELD_SHARE: _Is[float, "derived", "share"] = 0.65
# The fields of an area over people: three of a dipole, and those of its scatter.
N_AREA_FIELDS: _Is[int, "tolerance", "fields"] = 9
# Some people's sources or heads are odd, and so an area has a halo this much wider.
HALO_WIDTH: _Is[float, "tuned", "ratio of lengths"] = 2.0
# The most areas of one window.
MAX_AREAS: _Is[int, "tolerance", "areas"] = 8
# The bootstrap samples of the people that give an area's place.
N_RESAMPLES: _Is[int, "tolerance", "samples"] = 128
# How far that place is off along each axis, since no area is quite a Gaussian.
AREA_ERROR: _Is[float, "tuned", "m"] = 0.005
# The share of one area's field that a wrong forward can give to any other area.
STRAY_FIELD: _Is[float, "tuned", "ratio of amplitudes"] = 0.15
# A source of the mean field is cancelled as if it had this power, over all else.
RIVAL_POWER: _Is[float, "tuned", "ratio of powers"] = 10.0
# Where the noise goes with the design, a window may have this much of its baseline's.
WORST_DRIFT: _Is[float, "tuned", "ratio of powers"] = 12.0
# With no baseline, this share of the epoch stands in: where people's power is least.
QUIET_SHARE: _Is[float, "tuned", "share"] = 0.25
