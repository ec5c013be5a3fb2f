"""The explicit sums of Ramilli et al., with its misprints mended. They share no code with the analysis."""

import math

import numpy as np
from scipy import stats

from analysis.spectrum import Spectrum

SIZE = 64
K = np.arange(SIZE)
SCANS = {
    "coherent": (np.linspace(0.3, 6, 15), 20_000, None),
    "thermal": (np.linspace(0.2, 2, 10), 50_000, 1.0),
}
"""The paper's: mean photons, shots and modes."""


def light(mean, modes=None):
    """eq:poiss, or eq:multit."""
    if modes is None or not mean:
        return stats.poisson.pmf(K, mean)
    ways = [math.exp(math.lgamma(n + modes) - math.lgamma(n + 1) - math.lgamma(modes)) for n in K]
    return np.array(ways) / (mean / modes + 1) ** modes / (modes / mean + 1) ** K


def primaries(mean, dark_counts, modes=None):
    """eq:phelDCR."""
    return np.convolve(light(mean, modes), light(dark_counts))[:SIZE]


def first_order(chances, crosstalk):
    """eq:crossDC with eq:cross."""
    return stats.binom.pmf(K[:, None] - K, K, crosstalk) @ chances


def three_generations(chances, crosstalk):
    """eq:ho-cross."""
    fires = stats.binom.pmf(K[:, None], K, crosstalk)
    # Rows count the cells so far, and columns those of the newest generation.
    state = np.diag(chances)
    for _ in range(3):
        grown = state @ fires.T
        state = np.transpose([np.append(np.zeros(new), grown[: SIZE - new, new]) for new in K])
    return state.sum(axis=1)


def chain(chances, crosstalk):
    """Each primary fires a geometric number of cells, so their sum is negative binomial."""
    return stats.nbinom.pmf(K[:, None] - K[1:], K[1:], 1 - crosstalk) @ chances[1:] + chances[0] * (K == 0)


def branching(chances, crosstalk):
    """The Borel-Tanner law."""
    k, m = K[1:, None], K[1:]
    return np.append(
        chances[0], (m / k * stats.poisson.pmf(k - m, -math.log1p(-crosstalk) * k)) @ chances[1:]
    )


LAWS = {
    "first-order": first_order,
    "three-generations": three_generations,
    "chain": chain,
    "branching": branching,
}


def charge_chances(law, means, modes=None, crosstalk=0.039, dark_counts=0.07, noise=7.0, spread=0.0):
    """For the dark run and each point, the chance of each channel, with a pedestal of 180 and a gain of 75.4."""
    k = K[:, None]
    peaks = np.diff(stats.norm.cdf(np.arange(5200) - 0.5, 180 + 75.4 * k, np.sqrt(noise**2 + k * spread**2)))
    chances = (
        np.array([LAWS[law](primaries(mean, dark_counts, modes), crosstalk) for mean in (0, *means)]) @ peaks
    )
    return chances / chances.sum(axis=1, keepdims=True)


def sample(chances, shots, seed=None):
    """The lit spectra and the dark one. Without a seed, each bin has its expected count."""
    counts = (
        np.rint(shots * chances) if seed is None else np.random.default_rng(seed).multinomial(shots, chances)
    )
    dark, *lit = (Spectrum(row, name=f"p{index}" if index else "dark") for index, row in enumerate(counts))
    return lit, dark


def assert_honest(fits, modes):
    """The pulls have a mean within three of its errors of 0, and a width of 0.8 to 1.25."""
    truth = {"gain": 75.4, "crosstalk": 0.039, "dark_counts": 0.07} | ({"modes": modes} if modes else {})
    for name, value in truth.items():
        pulls = [(getattr(fit, name).value - value) / getattr(fit, name).error for fit in fits]
        assert abs(np.mean(pulls)) < 3 / math.sqrt(len(pulls)), name
        assert 0.8 < np.std(pulls, ddof=1) < 1.25, name
