"""Results: one module for each kind, which says what its tables and figures hold. A job loads only its own."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
