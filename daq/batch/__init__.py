"""Many sensors into one table."""

from daq.batch.result import BatchResult, BatchRow
from daq.batch.running import analyze_batch

__all__ = ["BatchResult", "BatchRow", "analyze_batch"]
