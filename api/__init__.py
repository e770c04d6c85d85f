"""Calibrate credit models to CDS quotes, and mark swaptions with a range and a track record.

The names in `__all__`, which `__init__.pyi` lists, are the public interface; every submodule is internal. They load on
first use, so that the command line and Dask workers start fast.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
