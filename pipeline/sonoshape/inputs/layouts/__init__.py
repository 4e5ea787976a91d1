"""Other ways to lay out a table. Each is a function from its cells to those of a plain table.

It returns None for cells that are not laid out in its way. A reader names the layouts that it takes.
"""

from collections.abc import Callable

from sonoshape.inputs.cells import Cells
from sonoshape.inputs.files import Context

Layout = Callable[[Cells, Context], Cells | None]
