"""Where tasks run: in this process, on local workers, on a running scheduler, or in jobs of a batch queue."""

from sonoshape.execution.clusters.connection import Connection, Dropped, Stalled
from sonoshape.execution.clusters.demand import Demand
from sonoshape.execution.clusters.placement import Placement, connect

__all__ = ["Connection", "Demand", "Dropped", "Placement", "Stalled", "connect"]
