"""Sweeps: one case, run for many settings on one cluster."""

from sonoshape.execution.sweep.driver import SweepObserver, sweep
from sonoshape.execution.sweep.ledger import Row, is_sweep, sweep_status

__all__ = ["Row", "SweepObserver", "is_sweep", "sweep", "sweep_status"]
