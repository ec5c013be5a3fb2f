"""A result that has a user's text in every place where a result can have text."""

from dataclasses import dataclass

import numpy as np

from analysis.figure import Curve, Figure, Panel
from analysis.quantity import Quantity
from analysis.result import Result, Table

HOSTILE = r"""=1+1 <script>alert("é")</script> & $\oops{_$ 5% \input{x} #1, 'µ'"""


@dataclass(frozen=True, repr=False)
class Worded(Result):
    text: str = HOSTILE
    rows: int = 1
    panels: int = 1

    @property
    def warnings(self):
        return (self.text,)

    def tables(self):
        rows = tuple((self.text, Quantity(-1.5 - row, 0.25)) for row in range(self.rows))
        return (Table(self.text, (self.text, "gain"), rows, (self.text,)),)

    def figures(self):
        curve = Curve(np.arange(3.0), np.arange(3.0), label="_" + self.text)
        panel = Panel(self.text, self.text, (curve,), self.text, marks=((1.0, self.text),))
        return {"only": Figure(self.text, (panel,) * self.panels, 3, self.text)}

    def to_json(self):
        return {"name": self.text, "warnings": list(self.warnings)}
