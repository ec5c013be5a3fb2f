"""Run a SiPM bench, and measure gain, crosstalk, dark counts and photon statistics.

    with sipmlab.open_bench("bench.toml") as bench:
        run = bench.run(sipmlab.AttenuationScan(points=15, shots=20_000), "coherent.h5")
    print(sipmlab.analyze(run))

The names in `__init__.pyi` are public, and nothing else. Each is imported when it is first used.
"""

from sipmlab._exports import exports as _exports
from sipmlab._names import claim as _claim

_claim()
__all__, __getattr__, __dir__ = _exports(globals())
