"""The regions and fields of Nordman and Lahiri (2004), and their printed tables."""

from dataclasses import dataclass

import numpy as np
import xarray as xr


def disc(radius: int) -> np.ndarray:
    """The lattice points within ``radius`` of the origin."""
    return ((np.indices((2 * radius + 1,) * 2) - radius) ** 2).sum(axis=0) <= radius**2


REGIONS = {
    "14 x 18": np.ones((14, 18), bool),
    "30 x 42": np.ones((30, 42), bool),
    "radius 9": disc(9),
    "radius 20": disc(20),
}
#: The power and the two rates of their equation 8.1.
MODELS = {
    "E(0.5, 0.3)": (1, 0.5, 0.3),
    "G(0.5, 0.3)": (2, 0.5, 0.3),
    "E(1, 1)": (1, 1.0, 1.0),
    "G(1, 1)": (2, 1.0, 1.0),
}


@dataclass(frozen=True)
class Fields:
    """Simulated fields along ``run``, with the true variance of their mean and their template."""

    values: xr.DataArray
    variance: float
    shape: str


def simulate(
    mask: np.ndarray, model: tuple[int, float, float], runs: int, rng: np.random.Generator
) -> Fields:
    """Gaussian fields. The covariance is a product over the axes, so each is factored alone."""
    power, *rates = model
    x, y = (np.arange(side) for side in mask.shape)
    along_x, along_y = (
        np.exp(-rate * np.abs(axis[:, None] - axis) ** power)
        for rate, axis in zip(rates, (x, y), strict=True)
    )
    left, right = np.linalg.cholesky(along_x), np.linalg.cholesky(along_y)
    values = np.where(mask, left @ rng.standard_normal((runs, *mask.shape)) @ right.T, np.nan)
    variance = np.sum(mask * (along_x @ mask @ along_y)) / mask.sum() ** 2
    fields = xr.DataArray(values, {"x": x, "y": y}, ("run", "x", "y"))
    return Fields(fields, float(variance), "square" if mask.all() else "circle")


#: For (rate, side): the least error and its size, for overlapping and non-overlapping squares, then
#: circles.
TABLE_4 = {
    (0.2, 10): [(0.4295, 4), (0.4261, 5), (0.4519, 2), (0.4286, 5)],
    (0.2, 20): [(0.2329, 5), (0.2183, 5), (0.2418, 5), (0.2328, 5)],
    (0.2, 60): [(0.0806, 10), (0.0842, 10), (0.0835, 9), (0.0944, 9)],
    (0.2, 100): [(0.0482, 14), (0.0562, 11), (0.0462, 15), (0.0601, 11)],
    (2.0, 10): [(0.0841, 2), (0.0978, 2), (0.1170, 2), (0.1426, 1)],
    (2.0, 20): [(0.0436, 3), (0.0515, 2), (0.0436, 3), (0.0641, 3)],
    (2.0, 60): [(0.0128, 5), (0.0162, 4), (0.0138, 5), (0.0199, 5)],
    (2.0, 100): [(0.0082, 6), (0.0111, 5), (0.0092, 7), (0.0129, 5)],
}

#: The sizes of Table 6.
SIZES = {
    "14 x 18": range(1, 8),
    "30 x 42": range(4, 13),
    "radius 9": range(1, 8),
    "radius 20": range(4, 13),
}
#: The errors at those sizes, overlapping and then not.
TABLE_6 = {
    ("14 x 18", "E(0.5, 0.3)"): (
        [0.9074, 0.7645, 0.6367, 0.5490, 0.5051, 0.4999, 0.5242],
        [0.9074, 0.7619, 0.6343, 0.5470, 0.5344, 0.4605, 0.4957],
    ),
    ("14 x 18", "E(1, 1)"): (
        [0.5855, 0.3312, 0.2201, 0.1926, 0.2106, 0.2533, 0.3086],
        [0.5855, 0.3298, 0.2264, 0.2191, 0.3071, 0.2911, 0.4004],
    ),
    ("radius 9", "E(0.5, 0.3)"): (
        [0.9075, 0.7413, 0.6386, 0.5991, 0.5255, 0.5246, 0.5311],
        [0.9075, 0.7417, 0.6378, 0.6177, 0.5627, 0.4978],
    ),
    ("radius 9", "E(1, 1)"): (
        [0.5871, 0.3303, 0.2252, 0.2332, 0.2126, 0.2567, 0.2925],
        [0.5871, 0.3330, 0.2346, 0.2897, 0.3444, 0.3369],
    ),
    ("30 x 42", "E(0.5, 0.3)"): (
        [0.5290, 0.4370, 0.3693, 0.3226, 0.2931, 0.2777, 0.2734, 0.2779, 0.2891],
        [0.5285, 0.4329, 0.3601, 0.3132, 0.2963, 0.2822, 0.2542, 0.3454, 0.3298],
    ),
    ("30 x 42", "E(1, 1)"): (
        [0.1820, 0.1170, 0.1115, 0.0983, 0.1061, 0.1085, 0.1298, 0.1388, 0.1680],
        [0.1851, 0.1232, 0.1380, 0.1172, 0.1453, 0.1613, 0.2247, 0.2824, 0.2889],
    ),
    ("radius 20", "E(0.5, 0.3)"): (
        [0.5849, 0.4743, 0.4180, 0.3698, 0.3313, 0.2901, 0.2849, 0.2803, 0.2868],
        [0.5846, 0.4785, 0.4236, 0.3716, 0.3466, 0.3333, 0.3084, 0.3814, 0.3662],
    ),
    ("radius 20", "E(1, 1)"): (
        [0.1825, 0.1186, 0.1119, 0.1007, 0.1055, 0.1119, 0.1254, 0.1397, 0.1596],
        [0.1866, 0.1332, 0.1358, 0.1257, 0.1596, 0.2080, 0.2049, 0.3335, 0.3359],
    ),
}

#: The best size, overlapping and then not, for each of ``MODELS``.
TABLE_7 = {
    "14 x 18": [(6, 6), (4, 4), (4, 4), (3, 3)],
    "30 x 42": [(10, 10), (7, 6), (7, 6), (5, 5)],
    "radius 9": [(6, 6), (5, 3), (5, 3), (3, 3)],
    "radius 20": [(11, 10), (7, 7), (7, 7), (5, 5)],
}

#: The columns of Table 8, and the two subregions of the empirical rule.
TABLE_8_DESIGNS = [(region, model) for region in REGIONS for model in ("E(0.5, 0.3)", "G(1, 1)")]
SUBREGIONS = {"14 x 18": (5, 10), "30 x 42": (7, 14), "radius 9": (3, 6), "radius 20": (4, 8)}
#: A row is named by the plug-in rule's pilots, or by the place of its subregion.
TABLE_8 = {
    (0.5, 0.5): [0.0022, 0.0106, 0.0025, 0.0075, 0.0013, 0.0093, 0.0015, 0.0034],
    (0.5, 1): [0.0654, 0.0614, 0.0296, 0.0288, 0.0405, 0.0559, 0.0139, 0.0266],
    (0.5, 2): [0.0703, 0.2470, 0.1044, 0.1000, 0.0405, 0.2532, 0.1628, 0.0862],
    (1, 0.5): [0.0299, 0.0031, 0.0101, 0.0027, 0.0118, 0.0047, 0.0334, 0.0011],
    (1, 1): [0.0065, 0.0706, 0.0019, 0.0206, 0.0030, 0.0644, 0.0006, 0.0192],
    (1, 2): [0.0412, 0.2040, 0.0317, 0.0968, 0.0233, 0.2098, 0.0600, 0.0911],
    (2, 0.5): [0.0412, 0.0352, 0.0369, 0.0055, 0.0212, 0.0205, 0.0709, 0.0029],
    (2, 1): [0.0040, 0.1081, 0.0051, 0.0157, 0.0010, 0.0961, 0.0152, 0.0133],
    (2, 2): [0.0439, 0.2582, 0.0278, 0.1346, 0.0255, 0.2676, 0.0134, 0.1206],
    0: [0.0100, 0.0098, 0.0161, 0.0001, 0.0001, 0.0709, 0.0334, 0.0288],
    1: [0.0178, 0.1766, 0.0048, 0.0130, 0.0069, 0.0360, 0.0630, 0.0337],
}

#: How often in 1,000 runs each size was chosen. The sizes are inferred: see the manual.
TABLE_9 = {
    ("14 x 18", "E(1, 1)"): {
        (0.5, 0.5): {3: 98, 4: 901, 5: 1},
        (1, 0.5): {3: 307, 4: 686, 5: 7},
        0: {2: 150, 4: 850},
    },
    ("radius 9", "G(0.5, 0.3)"): {
        (0.5, 0.5): {4: 7, 5: 993},
        (1, 0.5): {4: 876, 5: 124},
        0: {5: 963, 7: 37},
    },
    ("30 x 42", "E(1, 1)"): {
        (0.5, 0.5): {4: 2, 5: 9, 6: 62, 7: 276, 8: 450, 9: 192, 10: 9},
        (1, 0.5): {4: 1, 5: 14, 6: 241, 7: 726, 8: 18},
        0: {2: 1, 5: 856, 7: 143},
    },
    ("radius 20", "G(0.5, 0.3)"): {
        (0.5, 0.5): {5: 2, 6: 21, 7: 272, 8: 590, 9: 115},
        (1, 0.5): {5: 2, 6: 134, 7: 864},
        0: {6: 723, 8: 277},
    },
}
