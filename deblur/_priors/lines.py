"""The only caller of the C passes, which ``csrc/lines/lines.h`` describes. They take float32 on the CPU."""

from collections.abc import Callable
from functools import partial
from typing import Any

from torch import Tensor

from deblur._util.compiled import require_compiled
from deblur._util.context import Context

with require_compiled():
    from deblur import _lines_native as native


def instruction_sets() -> list[int]:
    """Those that this CPU runs, the widest last."""
    return [isa for isa in range(3) if native.supported(isa)]


def _run(function: Callable[..., None], threads: int, *arguments: Any) -> None:
    """Cut a pass into one part for each thread. The cut does not change a bit of the result."""
    isa = instruction_sets()[-1]
    arrays = [each.numpy() if isinstance(each, Tensor) else each for each in arguments]
    Context(threads).map(lambda part: function(isa, part, threads, *arrays), range(threads))


sweep = partial(_run, native.sweep)
shrink = partial(_run, native.shrink)
