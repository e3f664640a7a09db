"""Restoring tiles as tasks on a pool."""

import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from deblur._estimation.artefacts.detection import Artefacts
from deblur._estimation.plans import Plan, PublishedPlan
from deblur._models import published
from deblur._operators.layered import core_reach, padded_shape
from deblur._parallel import Meter, Pool
from deblur._pipeline import tiles
from deblur._pipeline.solving import plan_for_window, restore_window
from deblur._pipeline.subjects import Subject
from deblur._psf.psf import Psf
from deblur._util.boxes import Box
from deblur._util.context import SERIAL, Context, Progress
from deblur._util.devices import DeviceMemoryError, translate_memory_errors
from deblur._util.memory import require_memory
from deblur._util.observation import Observation

_BYTES_A_VOXEL = 200
"""A task holds about so much for each voxel of its padded domain."""


@dataclass(frozen=True, eq=False)
class TileTask:
    """All that a worker needs to restore the part `kept` of a window; it reads no file."""

    window: Observation
    kept: Box
    plan: Plan
    strength: float = 1.0
    context: Context = SERIAL

    def __call__(self) -> tuple[np.ndarray, int]:
        """Return the pixels, and the iterations of the solves that stop by themselves."""
        before = self.window.window(self.kept.relative_to(self.window.box))
        dtype = np.result_type(before.pixels, np.float32)
        if before.valid is not None and not before.valid.any():
            return before.pixels.astype(dtype), 0
        counts: list[int] = []
        restored = self._restore(self.window, self.kept, replace(self.context, tally=counts.append))
        largest = np.finfo(dtype).max
        return np.ascontiguousarray(np.clip(restored, -largest, largest), dtype), sum(counts)

    def _restore(self, window: Observation, box: Box, context: Context) -> np.ndarray:
        """Return a box of a window, restored in halves if it does not fit an accelerator's memory.

        A CPU's tiles are never halved, or its result would depend on how many workers share the memory.
        """
        try:
            with translate_memory_errors(context.device):
                restored = restore_window(self.plan, window, self.strength, context)
            return restored[:, *box.relative_to(window.box).slices]
        except DeviceMemoryError:
            if not (halves := tiles.halve(window.box, box, self.plan.margin)):
                raise
        # The failed attempt holds its tensors until its exception is gone, so the halves come only now.
        parts = (
            self._restore(
                window.window(half.window.relative_to(window.box)),
                half.kept,
                context.part(n / 2, (n + 1) / 2),
            )
            for n, half in enumerate(halves)
        )
        whole = np.empty((window.channels, *box.shape))
        for place, piece in tiles.join(halves, parts):
            whole[:, *place.relative_to(box).slices] = piece
        return whole


def check_memory(parts: Sequence[tuple[Subject, Box]], pool: Pool) -> None:
    """Refuse volumes whose tiles would not fit. A cluster's workers have memory of their own."""
    voxels = []
    for subject, box in parts:
        if subject.group.is_volume and isinstance(psf := subject.group.psf, Psf) and psf.kernel.ndim == 3:
            kernel = psf.for_picture(box.shape).kernel
            cut = tiles.cut(box, box, max(core_reach(kernel)[1:]))
            voxels += [math.prod(padded_shape(tile.window.shape, kernel)) for tile in cut]
    if voxels and pool.is_local:
        results = sum(subject.observation.channels * box.size for subject, box in parts)
        needed = 4 * results + _BYTES_A_VOXEL * sum(sorted(voxels)[-pool.slots :])
        require_memory(needed, "restoring this volume", "use fewer workers, a smaller PSF or a crop")


def cut_subject(subject: Subject, rectangle: Box, plan: Plan) -> list[tiles.Tile]:
    """Return the tiles that restore a rectangle of a page, in the pixels of its subject."""
    if (shown := subject.through(rectangle).overlap(subject.area)) is None:
        return []
    frame, shown = subject.observation.box, shown.relative_to(subject.area)
    if isinstance(plan, PublishedPlan):
        return tiles.cut_evenly(frame, shown, plan.margin, published.SIDE)
    if plan.psf.cells:
        side = tiles.CELLS_A_SIDE * max(frame.shape) // max(plan.psf.cells)
        return tiles.cut_as_the_whole(
            frame, shown, plan.margin, int(np.clip(side, tiles.LEAST_SIDE, tiles.SIDE))
        )
    return tiles.cut(frame, shown, plan.margin)


def run_tiles(
    tasks: Sequence[tuple[TileTask, Artefacts]], pool: Pool, progress: Progress, iterations: list[int]
) -> Iterator[np.ndarray]:
    """Yield the result of each task in order, and append its count to `iterations`.

    A window is copied and cleaned only when its turn is near.
    """
    meter = Meter([task.window.box.size for task, _ in tasks], pool, progress)
    ready = (
        replace(
            task,
            plan=plan_for_window(task.plan, task.window.box),
            window=artefacts.remove_from(task.window).contiguous(),
            context=meter.context(index),
        )
        for index, (task, artefacts) in enumerate(tasks)
    )
    for index, (part, count) in enumerate(pool.map(operator.call, ready)):
        iterations.append(count)
        meter.advance(index, 1)
        yield part
