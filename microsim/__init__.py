"""Multi-state models of long-term care, simulated and solved.

Names are imported on first use, so that the command line starts without numba or pandas.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
