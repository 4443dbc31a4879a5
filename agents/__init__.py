"""Theory, baselines, training and evaluation for twr-gym.

Names load on first use, so that `twr --help` starts quickly and only training imports torch.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
