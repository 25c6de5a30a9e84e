"""The default method's tuned constants, in the order of its steps.

They were set by simulation, not derived. ``prior.csv`` was fitted with these values, so a change
to one that a mean uses calls for a new fit of the table; any change calls for the coverage study.
"""

import numpy as np

# Cells and weights. The evenness of weights is Kish's effective count of sites over their number.

#: Above this evenness, it matters little whether weights are sampling weights or precisions.
EVEN_WEIGHTS = 0.85
#: The log likelihood ratio between those two readings is divided by this, since it takes the
#: cells as independent and normal.
WEIGHTS_TEMPERING = 4
#: The eigenvectors of a globe are interpolated onto this many cells, so that their steps are small.
GLOBE_CELLS = 4096
#: A globe keeps the spherical harmonics up to degree 7. Rougher ones would show how it is turned.
GLOBE_CONTRASTS = 63

# The eigenbasis.

#: About how many contrasts are kept. Rougher ones say little of the error of a mean.
CONTRASTS = 128
#: Fewer contrasts than this cannot support an interval.
FEWEST_CONTRASTS = 3
#: The smoothest one in this many eigenvectors is removed before local variance is measured.
SMOOTH_ONE_IN = 8
#: A cell counts as keeping at least this share of its variance then, so that none is blown up.
LEAST_LOCAL_SHARE = 0.05

# The working models.

#: The families of correlation functions, each with its Matérn smoothness if it has one.
FAMILIES = {"exponential": None, "spherical": None, "matern": 2.5, "gaussian": None}
#: Each family is taken at the ranges that give these mean correlations between distinct cells:
#: from all but independent to dependent across the region.
MEAN_CORRELATIONS = np.geomspace(0.001, 0.6, 12)
#: The shares of the contrasts' variance that a model's main kernel may carry.
MAIN_SHARES = np.array([1.0, 0.93, 0.8, 0.6, 0.4, 0.23, 0.12, 0.05])
#: The contrast of this rank counts half in the likelihood. Fading hides where the basis is cut.
HALF_WEIGHT_RANK = 90.0
#: Added to each contrast's variance, whose mean is one. Without it, a smooth kernel would stake
#: everything on its roughest contrasts. The data get it too, or smoother ones would lower the sill.
VARIANCE_FLOOR = 1e-4

# The forecast of the error.

#: Forecasts are multiplied by this, since no working model is right.
FORECAST_SHRINKAGE = 0.85
#: A forecast's weights are rescaled by at most this. More would mean that their direction is poor.
MOST_FORECAST_GAIN = 1.5
#: Below the first evenness there is no forecast, and from the second a whole one. It would undo
#: the weights, which may be there to correct a bias.
FORECAST_EVENNESS = 0.85, 0.95
#: A forecast shortens one side of an interval by at most this share, in case it is wrong.
MOST_SHORTENING = 0.4
#: An interval follows its forecast exactly where its half-width is this many scales, which is
#: between the levels of 90 and 95%.
USUAL_HALF_WIDTH = 1.9

# The average over the models.

#: The part of the models' disagreement that thickens the tails. The fitted factor covers the rest.
TAIL_WEIGHT = 0.3
#: The models may give a mean at most this many times the variance that is seen about it. One that
#: is smoother than the data fits their rough contrasts with a sill of any size.
MOST_MEAN_VARIANCE = 2
#: Beyond this level the tails are heavier. The rarest errors come from samples that look less
#: dependent than they are, which the fit of the weights hardly sees.
FITTED_LEVEL = 0.95
#: There the disagreement is added to one over the degrees of freedom, but no more than this.
MOST_FAR_TAIL = 0.09
#: The warning starts from this mean correlation, moved by its fitted factor times this gain. The
#: gain lets the fit move it further than the ridge on the factors would allow.
WARNING_CORRELATION, WARNING_GAIN = 0.1, 10
#: An estimate is warned of only if it is at least this exposed to long-range dependence. A slope
#: on a rough covariate is not.
WARNING_EXPOSURE = 0.7

# Regression.

#: A direction among the contrasts is given up if a covariate has more than this cosine with it.
#: A covariate that is mostly fine detail takes little from any contrast, and costs none.
ABSORBED_COSINE = 0.4
#: The fine-scale variance is divided by the share of freedom that is left, but by at least this.
LEAST_FREEDOM = 0.2
#: The unconditional interval starts to count when it is the first factor wider than the conditional
#: one, and from the second counts in full. Always taking the wider would lengthen every interval.
WIDER_BY = 1.1, 1.4

# Shocks shared by dates and clusters.

#: With fewer dates their persistence cannot be fitted, and they are taken as clusters.
FEWEST_DATES = 5
#: With fewer than this it is fitted poorly, which is warned of where the shocks matter.
FEW_DATES = 10
#: The weights were fitted on 20 sites or more, and shorter records hide more of their persistence.
#: An interval between T dates is widened by the first over T squared, and at most by the second.
SHORT_RECORD, MOST_FOR_SHORT_RECORD = 30, 0.18
#: Shocks matter if they make this share of an estimate's variance.
MATERIAL_SHARE = 0.3
#: At most this many contrasts between dates show whether they share shocks. That of the second
#: rank counts half, since slow shocks do the most harm.
DATE_CONTRASTS, HALF_WEIGHT_DATE_RANK = 24, 8
#: What nearby sites explain between dates or clusters is at most this times the variance in space.
MOST_LOCAL = 1.5
#: An unexplained part of that variance up to the first is put down to chance, and from the second
#: counts in full. Counting every part would lengthen the intervals where there are no shocks.
PART_BY_CHANCE = 0.3, 0.6
#: A pattern is used if it leaves at most this share of the squared influence of the cells.
MOST_LEFT_BY_PATTERN = 0.5
#: At most this many coefficients are given a pattern of their own.
MOST_PATTERNS = 32
#: The share of a cluster's or a cell's error that a fit is taken to hide, at most.
MOST_LEVERAGE = 0.8
#: Undeclared shocks are warned of where dates vary more than the first factor times what chance
#: exceeds at the second rate. The factor allows for the error of the spatial model.
SHOCK_MARGIN, SHOCK_RATE = 1.15, 0.05

# Correlations between parameters.

#: They come from about this many of the smoothest contrasts, or this many for each parameter.
CORRELATION_CONTRASTS, CONTRASTS_A_PARAMETER = 16, 4
#: This much of the cells' own sums is mixed in, which keeps full rank when parameters are many.
CORRELATION_RIDGE = 0.2

# Skewness.

#: Skewness starts to count at the first imbalance of the tails, and from the second counts in full.
TAIL_IMBALANCE = 0.05, 0.25
#: The log of a half-width changes by this times the estimate's skewness. That is steeper than the
#: Edgeworth term, because a sample that misses the long tail understates its skewness too.
SKEW_SLOPE = 2
#: It changes by at most this: a sample that caught an extreme value is wide enough already.
MOST_ASYMMETRY = 0.25
