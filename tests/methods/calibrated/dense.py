"""docs/methods/derivation.md, read directly: n x n matrices, one model at a time.

It takes equal weights and at most 256 sites, so that each site is a cell. Its constants are typed
from that page. From geoboot it takes only the kernels' matrices and the table of coefficients.
"""

from importlib import resources

import numpy as np
import pandas as pd
from scipy import linalg, stats
from scipy.spatial.distance import cdist

from geoboot.methods.calibrated.kernels import Kernels

FAMILIES = ["exponential", "spherical", "matern", "gaussian"]
SHARES = [1.0, 0.93, 0.8, 0.6, 0.4, 0.23, 0.12, 0.05]
MODELS = [(kernel, share, -1) for kernel in range(48) for share in SHARES]
MODELS += [(k, s, rest) for k in range(12) for rest in range(2, k - 2, 2) for s in SHARES[2:-1]]
LOG_CORRELATIONS = np.log(np.geomspace(0.001, 0.6, 12) / 0.1)


def prior_table():
    with resources.files("geoboot.methods.calibrated").joinpath("prior.csv").open() as file:
        return pd.read_csv(file, comment="#", index_col="term")


def log_priors(eigenvalues):
    """The logs of the factors and of the (models, uses) weights, from the names of the rows."""
    ranks, count = np.log(np.arange(len(eigenvalues)) + 1.5), len(eigenvalues)
    logs, (a, b) = np.log(eigenvalues), (count // 4, count * 9 // 10)
    traits = {
        "thin": np.clip((-np.polyfit(ranks[:24], logs[:24], 1)[0] - 1.75) / 0.45, -1, 1),
        "few": np.clip(np.log(128 / count) / 1.5, 0, 1.4),
        "dense": 0,
        "clumped": np.clip(((logs[a] - logs[b]) / (ranks[b] - ranks[a]) - 1.6) / 1.2, -1, 1.2),
    }
    kernel, share, rest = np.transpose(MODELS)
    family, step = np.divmod(kernel.astype(int), 12)
    words = {"range": LOG_CORRELATIONS[step] / 2 + 0.6, "share": 2 * share - 1, "factor": 1 / 20}
    words |= {"range^2": words["range"] ** 2, "share^2": words["share"] ** 2, **traits}
    words |= {"alone": share == 1, "nested": rest >= 0}
    words |= {name: (family == at) & (rest < 0) for at, name in enumerate(FAMILIES)}
    words |= {f"knot{k}": np.interp(step, np.linspace(0, 11, 6), np.eye(6)[k]) for k in range(6)}
    factors, weights = np.zeros(3), np.zeros((len(MODELS), 3))
    for term, coefficients in zip((table := prior_table()).index, table.to_numpy(), strict=True):
        value = 1.0
        for word in term.split(":"):
            value = value * words[word]
        if term.endswith("factor"):
            factors += value * coefficients
        else:
            weights += np.outer(value, coefficients)
    return factors, weights


class Dense:
    def __init__(self, sites):
        self.n = n = len(sites)
        distances = cdist(sites, sites) / np.ptp(sites, axis=0).max()
        others = linalg.null_space(np.ones((1, n)))
        values, vectors = np.linalg.eigh(others.T @ -distances @ others)
        self.eigenvalues, self.vectors = values[::-1][:128], (others @ vectors)[:, ::-1][:, :128]
        self.constant = np.full(n, n**-0.5)
        self.basis = np.column_stack([self.constant, self.vectors])
        self.smooth = self.basis @ self.basis.T
        self.kernels = [*Kernels.between(distances, np.full(n, 1 / n)).at(distances), np.eye(n)]
        self.log_factors, self.log_weights = log_priors(self.eigenvalues)

    def unequal_variances(self, field, weights):
        """The relative change in variance, the local variance, and what 1 / df gains."""
        taper = 1 / (1 + (8 * np.arange(self.basis.shape[1]) / self.n) ** 4)
        rough = np.eye(self.n) - self.basis * taper @ self.basis.T
        squares = (rough @ field) ** 2 / np.maximum(np.sum(rough**2, axis=1), 0.05)
        leverage = np.average(self.vectors**2, axis=1, weights=emphasis(self.vectors))
        parts = weights**2 / (weights @ weights)
        local = weights @ weights * (leverage @ squares)
        return (
            parts @ squares / (leverage @ squares) - 1,
            local,
            np.sum((parts - leverage) ** 2) / 2,
        )

    def errors(self, field, weights, contrasts, fine=0.0, conditional=False):
        """Steps 4 to 6 for the estimate ``weights @ field``."""
        power, seen = emphasis(contrasts), contrasts.T @ field
        spectra = [np.sum(contrasts * (each @ contrasts), axis=0) for each in self.kernels]
        sizes = np.average(spectra, axis=1, weights=power)
        change, local, added = self.unequal_variances(field, weights)
        rows, mean = [], np.full(self.n, 1 / self.n)
        for main, share, rest in MODELS:
            amounts = {main: share / sizes[main], rest: (1 - share) / sizes[rest]}
            covariance = sum(amount * self.kernels[at] for at, amount in amounts.items())
            variances = sum(amount * spectra[at] for at, amount in amounts.items()) + 1e-4
            spread = np.average(seen**2, weights=power)
            floored = np.sqrt(seen**2 + 1e-4 * spread)
            sill = np.average(floored**2 / variances, weights=power)
            fit = power @ stats.norm.logpdf(floored, 0, np.sqrt(sill * variances))
            claim = sill / spread / (10 / np.exp(LOG_CORRELATIONS[main % 12]) - 1)
            forecast = contrasts @ (power * (self.constant @ covariance @ contrasts) / variances)
            gain = self.constant @ covariance @ forecast / (forecast @ covariance @ forecast)
            forecast *= 0.85 * np.clip(gain, 0, 1.5) * (weights @ self.constant)
            whole, left, of_mean = (
                sill * each @ covariance @ each for each in (weights, weights - forecast, mean)
            )
            corrected = whole + change * (whole if change > 0 else min(whole, local))
            variances = [corrected + fine, corrected * left / whole + fine, of_mean, claim / 2]
            rows.append(
                [fit, forecast @ field, LOG_CORRELATIONS[main % 12], *np.log(variances) / 2]
            )
        fits, forecasts, reaches, whole, left, of_mean, claims = np.transpose(rows)
        posterior = np.exp(self.log_weights.T + fits - fits.max())

        def average(values, use=0):
            return np.average(values, weights=posterior[use])

        disagreement = average((left - average(left)) ** 2)
        usual = average((of_mean - average(of_mean)) ** 2)
        exposure = min(np.sqrt(2 * disagreement / usual), 1) if conditional else 1
        factors = [self.log_factors[use] - max(average(claims, use), 0) for use in (0, 1)]
        return {
            "scale": np.exp(average(left) + exposure * factors[0]),
            "inverse_df": 1 / power.sum() + 2 * 0.3**2 * disagreement + added,
            "shift": average(forecasts),
            "standard_error": np.exp(average(whole, 1) + exposure * factors[1]),
            "warns": average(reaches, 2) + 10 * self.log_factors[2] > 0 and exposure > 0.7,
        }

    def of_influence(self, influence):
        return self.errors(self.n * influence, np.full(self.n, 1 / self.n), self.vectors)

    def mean(self, values):
        influence = (values - values.mean()) / self.n
        errors = self.of_influence(influence)
        return self.summary(values.mean(), errors, confirmed_skewness(influence), influence)

    def regression(self, design, response, mixing=None):
        """A summary for each coefficient, or for each combination of them in ``mixing``."""
        hat = np.linalg.pinv(design)
        residuals = response - design @ hat @ response
        directions, cosines, _ = np.linalg.svd(self.vectors.T @ linalg.orth(design))
        free = directions[:, np.sum(cosines > 0.4) :]
        rotation = np.linalg.eigh(free.T @ np.diag(self.eigenvalues) @ free)[1][:, ::-1]
        freedom = max(1 - (self.basis.shape[1] + len(hat)) / self.n, 0.2)
        for weights in hat if mixing is None else mixing.T @ hat:
            smooth, influence = self.smooth @ weights, weights * residuals
            fine = (weights - smooth) ** 2 @ (residuals - self.smooth @ residuals) ** 2 / freedom
            own = self.errors(residuals, smooth, self.vectors @ free @ rotation, fine, True)
            other = self.of_influence(influence)
            wider = half_widths(other).sum() / half_widths(own).sum()
            ratio = np.sqrt(wider * other["standard_error"] / own["standard_error"])
            part = np.clip((ratio - 1.1) / 0.3, 0, 1) * (wider > 1)
            errors = {key: (1 - part) * own[key] + part * other[key] for key in own}
            errors["warns"] = (other if part > 0.5 else own)["warns"]
            skew = confirmed_skewness(residuals) * skewness(smooth)
            yield self.summary(weights @ response, errors, skew, influence) | {"moved": part}

    def covariance(self, influence):
        """Up to a factor, for (n, p) influence values."""
        count, ranks = max(16, 4 * influence.shape[1]), np.arange(1, self.vectors.shape[1] + 1)
        contrasts = self.vectors.T @ influence
        weights = self.n / count / (1 + (ranks / count) ** 2)
        return contrasts.T * weights @ contrasts + 0.2**2 * influence.T @ influence

    def summary(self, estimate, errors, skew, influence):
        correlation = errors["standard_error"] ** 2 / (influence @ influence) / self.n
        of_estimate = skew**3 / (skew**2 + 12 / self.n + 2 * correlation) * np.sqrt(correlation)
        factor = np.exp(0.25 * np.tanh(2 * of_estimate / 0.25))
        below, above = half_widths(errors)
        return errors | {"low": estimate - below / factor, "high": estimate + above * factor}


def emphasis(contrasts):
    return 1 / (1 + (np.arange(1, contrasts.shape[1] + 1) / 90) ** 4)


def half_widths(errors):
    """Below and above the estimate, at 95%."""
    asymmetry = errors["shift"] / (1.9 * errors["scale"])
    sides = [
        1 + (each if each > 0 else 0.4 * np.tanh(each / 0.4)) for each in (asymmetry, -asymmetry)
    ]
    return stats.t.ppf(0.975, 1 / errors["inverse_df"]) * errors["scale"] * np.array(sides)


def skewness(values):
    return np.mean(values**3) / np.mean(values**2) ** 1.5


def confirmed_skewness(values):
    ordered = np.sort(values - np.median(values))
    below, above = -ordered[: len(values) // 4], ordered[::-1][: len(values) // 4]
    below, above = below[above + below > 0], above[above + below > 0]
    imbalance = np.mean((above - below) / (above + below)) * np.sign(skewness(values))
    return skewness(values) * np.clip((imbalance - 0.05) / 0.2, 0, 1)
