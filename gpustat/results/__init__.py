"""Results: one module for each kind, with what its tables hold. A job loads only its own."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
