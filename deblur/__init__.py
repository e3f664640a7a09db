"""Image deblurring with exact fused-ℓ0 proximal maps and a semismooth Newton method.

The names in ``__all__``, which ``__init__.pyi`` lists, and the modules of ``deblur.plugins`` are the
public interface. They load on first use, so that the command line starts without importing torch.
"""

import lazy_loader as _lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
