"""How the numbers were found, in the words that a report gives."""

from typing import Any

from daq.results.measurements import MEASUREMENTS

_PAPER = (
    "M. Ramilli, A. Allevi, V. Chmill, M. Bondani, M. Caccia and A. Andreoni, "
    '"Photon-number statistics with Silicon photomultipliers".'
)
_BY_KEY = {
    "model1": (
        "Model I (Ramilli et al.) fits the Fano factor F and the symmetry parameter S of the spectra against "
        "their mean. For coherent light and first-order crosstalk ε, F = γ(1 + 3ε)/(1 + ε) and "
        "S = γ²(1 + 7ε)/(1 + ε), where γ is the gain. As published, it makes no allowance for noise."
    ),
    "model1_corrected": (
        "Model I corrected fits the second and third cumulants against the mean. Pedestal noise and "
        "dark counts only shift these, and so leave the gain and the crosstalk free of their bias."
    ),
    "model2": (
        "Model II (Ramilli et al.) fits a Gauss-Hermite function to each peak. The gain is the weighted "
        "spacing of the peaks, and a crosstalk cascade of three generations is fitted to their areas. "
        "A scan's values are weighted averages over its spectra."
    ),
    "full_fit": (
        "The full fit is one binned Poisson likelihood over all spectra and the dark run. Its model has "
        "pedestal, noise, gain, gain spread, crosstalk, dark pulses cut by the gate, afterpulses and a "
        "finite number of cells, and keeps the terms that the data support. A poor fit widens its errors."
    ),
}
_FROM_THE_PAPER = {"model1", "model2"}
_BY_FIGURE = {
    "batch": (
        "Each file, and each channel of a run, is analysed on its own. A row gives the values of the method "
        "that is recommended for it, and passes if each value lies within its limits, whatever its error."
    ),
    "trend": (
        "Each run is analysed on its own, and gives the values of the method that is recommended for it. Their "
        "weighted mean and two separate straight lines, against the runs' starts and against their mean "
        "temperatures, are fitted by least squares, with the runs' errors taken as independent. "
        "A poor fit widens its errors by √(χ²/ndf)."
    ),
    "photons": (
        "The photon-number distribution is the most likely non-negative mixture of the calibrated sensor's "
        "responses to 0, 1, 2, ... photons. The errors include those of the calibration."
    ),
    "correlation": (
        "Each shot's charge is turned into unbiased estimates of its photon number and of that number's "
        "square, by the channel's calibration. The means of these and of their products give the correlation."
    ),
}


def method_paragraphs(documents: list[dict[str, Any]], figures: set[str]) -> list[str]:
    """For results with these JSON documents and these figures. A method that was refused is not described."""
    used = {
        key
        for one in documents
        for key, part in one.items()
        if not (isinstance(part, dict) and "refused" in part)
    }
    paragraphs = [text for key, text in _BY_KEY.items() if key in used]
    rows = [row for row in MEASUREMENTS.values() if row.figure in figures]
    paragraphs += [row.paragraph for row in rows]
    paragraphs += [text for key, text in _BY_FIGURE.items() if key in figures]
    cited = (
        [f"Reference: {_PAPER}"] if used & _FROM_THE_PAPER or any(row.from_the_paper for row in rows) else []
    )
    return [*paragraphs, "Errors are one standard deviation.", *cited]
