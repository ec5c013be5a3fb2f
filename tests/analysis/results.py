"""Checks that hold for every result."""

import json
import marshal
import pickle

import numpy as np


def _has_a_code(part):
    if "refused" in part or "facts" in part:
        assert part["code"].islower() and part["code"] != "remark", part
    return part


def assert_presentable(result):
    """It survives a pickle, prints, has JSON without NaN, and no panel is empty without a hint."""
    result = pickle.loads(pickle.dumps(result))
    assert marshal.dumps(
        (result.to_json(), result.warnings)
    )  # Like YAML and HDF5, it takes no subclass of a plain type.
    assert str(result) and result._repr_html_() and all(map(str, result.tables()))
    document = json.loads(json.dumps(result.to_json(), allow_nan=False), object_hook=_has_a_code)
    assert document["warnings"] == list(result.warnings)
    assert [one["code"] for one in document["warning_details"]] == [one.code for one in result.messages]
    for figure in result.figures().values():
        for panel in figure.panels:
            assert panel.curves or panel.image or panel.hint
            assert all(np.isfinite(curve.y).all() and len(curve.x) == len(curve.y) for curve in panel.curves)


def assert_agrees(quantity, truth, most_error, errors=3):
    assert abs(quantity.value - truth) < errors * quantity.error, f"{quantity} is not {truth}"
    assert quantity.error < most_error
