"""Proved transient norms, structured controller tuning and nonlinear certificates for python-control."""

from control_kreiss._warnings import AccuracyWarning, StabilityWarning

__version__ = "0.1.0"

__all__ = ["AccuracyWarning", "StabilityWarning"]
