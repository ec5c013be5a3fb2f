"""Arrays in, results and figures out."""

import runpy
import sys

if "sipmlab" not in sys.modules:  # Then the program may mean a folder of its own with this name.
    runpy.run_path(f"{__path__[0]}/../sipmlab/_names.py")["give_way"](__name__)
