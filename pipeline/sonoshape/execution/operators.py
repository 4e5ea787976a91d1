"""One operator for all the runs that can share it."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

from sonoshape.execution.clusters import Connection
from sonoshape.execution.engine import Check, Engine, Handle
from sonoshape.execution.graph import operator_graph
from sonoshape.inference.method import Method

KEPT_BYTES = 1 << 29  # of operators that a connection keeps for later runs, beyond the latest


@dataclass(eq=False)
class Operator:
    """Lives while a run or a connection holds it."""

    size: int
    pieces: Sequence[Handle] = ()
    building: threading.Lock = field(default_factory=threading.Lock)

    def built(
        self, method: Method, method_handle: Handle, engine: Engine, check: Check, stalled: Sequence[Handle] = ()
    ) -> Sequence[Handle]:
        """`stalled` are the pieces with which a run has stalled. They may be the cause."""
        with self.building:
            is_stuck = self.pieces is stalled and not all(map(engine.is_ready, stalled))
            if not self.pieces or is_stuck or any(map(engine.failed, self.pieces)):
                self.pieces = engine.submit(*operator_graph(method, method_handle), check)
            return self.pieces


_lock = threading.Lock()
_alive: WeakValueDictionary[tuple[str | None, str], Operator] = WeakValueDictionary()


def operator_for(method: Method, connection: Connection) -> Operator:
    key, kept = method.operator_key, connection.kept
    where = None if connection.client is None else connection.client.id
    with _lock:
        operator = _alive.setdefault((where, key), Operator(method.cost.shared + method.cost.spread))
        kept.pop(key, None)
        while sum(older.size for older in kept.values()) > KEPT_BYTES:
            del kept[next(iter(kept))]
        kept[key] = operator
    return operator
