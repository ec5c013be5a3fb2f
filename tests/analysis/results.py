"""Checks that hold for every result."""

import json
import pickle

import numpy as np


def assert_presentable(result):
    """It survives a pickle, prints, has JSON without NaN, and no panel is empty without a hint."""
    result = pickle.loads(pickle.dumps(result))
    assert str(result) and result._repr_html_() and all(map(str, result.tables()))
    assert "warnings" in json.loads(json.dumps(result.to_json(), allow_nan=False))
    for figure in result.figures().values():
        for panel in figure.panels:
            assert panel.curves or panel.image or panel.hint
            assert all(np.isfinite(curve.y).all() and len(curve.x) == len(curve.y) for curve in panel.curves)


def assert_agrees(quantity, truth, most_error, errors=3):
    assert abs(quantity.value - truth) < errors * quantity.error, f"{quantity} is not {truth}"
    assert quantity.error < most_error
