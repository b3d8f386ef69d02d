"""From movies of proteins on shrinking microtubules to a fitted and checked herding model.

The names in ``__all__`` are the public API. Modules whose names start with an underscore may change.
"""

import lazy_loader

# Loaded on first use, so that `herdimg --help` needs no scientific library.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
