"""What people hand in: reports, figures and tables. matplotlib loads only when something is drawn."""

from daq.publish.exporting import export, to_hist
from daq.publish.reporting import draw, report

__all__ = ["draw", "export", "report", "to_hist"]
