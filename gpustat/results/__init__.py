"""Results: one module for each kind, with its tables and figures. A job loads only its own."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
