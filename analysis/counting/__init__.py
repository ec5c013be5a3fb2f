"""The photon statistics of unknown light, from a sensor that a scan has calibrated."""

from analysis.counting.calibration import Calibration
from analysis.counting.correlation import Correlation, correlate
from analysis.counting.photons import count_photons
from analysis.counting.result import PhotonDistribution, PhotonStatistics

__all__ = [
    "Calibration",
    "Correlation",
    "PhotonDistribution",
    "PhotonStatistics",
    "correlate",
    "count_photons",
]
