import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PyQt6.QtCore import QPointF

from analysis.figure import Curve, Figure, Panel
from gui import theme
from gui.plot.steps import spans
from gui.plot.view import FigureView


@pytest.fixture
def view(qtbot):
    made = FigureView(desk=None)
    made.setBackground(theme.current().card)
    made.resize(500, 300)
    made.show()
    yield made
    made.hide()


@given(st.lists(st.integers(0, 9), min_size=1, max_size=40), st.integers(1, 60))
def test_no_bin_is_lost_between_the_pixels(heights, pixels):
    edges, columns = np.arange(len(heights) + 1.0), np.linspace(0, len(heights), pixels + 1)
    for left, right, low, high in zip(
        columns, columns[1:], *spans(edges, np.array(heights), columns), strict=False
    ):
        touched = heights[int(left) : int(right) + 1]
        assert (low, high) == (min(touched), max(touched))


def test_empty_bins_do_not_break_a_log_plot(view):
    curve = Curve(np.arange(5.0), np.array([100.0, 0, 1, 0, 10]), "steps")
    view.show_figure(Figure("", (Panel("charge", "shots", (curve,), log_y=True),)))
    picture = view.grab().toImage()

    def is_filled(x, shots):
        place = view.mapFromScene(view.panels[0].view.mapViewToScene(QPointF(x + 0.2, np.log10(shots))))
        return picture.pixelColor(place).name() != theme.current().card

    assert [is_filled(x, 0.7) for x in range(5)] == [True, False, True, False, True]
    assert [is_filled(x, 30) for x in range(5)] == [True, False, False, False, False]


@pytest.mark.parametrize(("low", "high"), [(75.5, 84), (-4.5, 4.5), (5100, 6900), (1.1e-12, 1.9e-12)])
def test_even_a_short_axis_has_a_scale(view, low, high):
    view.show_hint("")
    axis = view.panels[0].left
    ((step, ticks),) = axis.tickValues(low, high, 50)
    assert 2 <= len(ticks) == len(set(axis.tickStrings(ticks, 1, step))) <= 4
