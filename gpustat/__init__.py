"""Monte Carlo tests of exponentiality against ageing, on complete and right-censored lifetimes."""

import lazy_loader

__version__ = "0.5.0"

# __init__.pyi lists the public names. Each loads on first use, so that `gpustat --help` is quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
