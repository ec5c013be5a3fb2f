"""import-linter forbids circles among siblings. This also sees one through a package's `__init__.py`."""

from graphlib import TopologicalSorter

import grimp


def test_the_modules_can_be_put_in_an_order():
    """Imports inside functions and under TYPE_CHECKING count too."""
    graph = grimp.build_graph("sipmlab", "analysis", "daq", "drivers", "gui", "simulators", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("analysis.message") < order.index("gui.window")
