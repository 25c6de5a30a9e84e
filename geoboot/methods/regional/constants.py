"""The constants of block kriging. ``docs/methods/regional.md`` says how they were chosen."""

#: The sides of a group and of a node, over the typical distance from the ground to a site.
GROUP_SIZE, NODE_SIZE = 0.5, 1.0
#: Groups shrink by a third, this many times, while there are fewer than are wanted for a fit.
SHRINKINGS, WANTED_GROUPS = 2, 48
#: They shrink or grow as far as it takes to keep their count between these.
FEWEST_GROUPS, MOST_GROUPS = 9, 30_000
#: The fewest nodes in all and in a zone, and the most for each site.
FEWEST_NODES, ZONE_NODES, NODES_A_SITE = 200, 25, 2
#: Only the groups that are among this many nearest to some node are used.
NEIGHBOURS = 24
#: Up to the first count, all groups are kriged together; beyond it, in tiles of the second.
ONE_TILE, TILE = 200, 128
#: The errors of two tiles are correlated if a gap in one is this share of its width.
WIDE_GAP = 0.11
#: Sites lie in lines if the squared distances to them are this many times larger in one direction.
LINED_UP = 3.0

#: The working models: Matérn smoothnesses, a count of ranges, and nuggets over the semivariance
#: at a typical gap.
SMOOTHNESS = (0.25, 0.5, 1.0)
RANGES = 5
NUGGETS = (0.001, 0.03, 0.1, 0.3, 1, 3, 30)
#: The prior chances of kernels that are round, and drawn out along lines by one and two steps.
STRETCH_CHANCES = (0.7, 0.22, 0.08)
#: The likelihood is that of at most this many tiles, and is raised to this power.
FITTED_TILES, TEMPERING = 3, 0.5

#: A zone's sill is judged from at least this many groups in and round it.
SURROUNDING = 30
#: The parts of the models' disagreement and of the noise in the local sill that lower the degrees
#: of freedom; and their least.
DISAGREEMENT, SILL_NOISE, LEAST_FREEDOM = 0.5, 0.4, 3.0
#: The variance is raised by this factor, since no real map is stationary.
MISFIT = 1.05
#: But for a mean or a share, an interval that leans fully by its skewness leans this much again.
UNSEEN_TAIL = 2.0
#: A region's mean whose tilt is over this many standard errors gets a warning.
MOST_LEAN = 0.25

#: Ground is out of reach this far from any site, in root mean square radii of the whole area. A
#: zone with more than this share of such ground gets a warning.
REACH, MOST_UNREACHED = 0.6, 0.15
