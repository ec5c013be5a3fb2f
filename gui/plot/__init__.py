"""Figures, as the analysis gives them, drawn with pyqtgraph."""
