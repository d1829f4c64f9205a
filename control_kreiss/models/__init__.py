"""Ready-made nonlinear plants, from Apkarian and Noll, *Minimizing transients via the Kreiss system norm*."""

from control_kreiss.models._brunton_noack import brunton_noack
from control_kreiss.models._lorenz import lorenz

__all__ = ["brunton_noack", "lorenz"]
