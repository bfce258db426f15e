"""Results as pandas frames, whose index leads back to the rows of the inputs."""

from collections.abc import Iterable, Mapping
from typing import Any

from ghfamily.common import import_extra
from ghfamily.workflow.blocks import PreparedBlock
from ghfamily.workflow.inputs import Input

pandas = import_extra("pandas", "cli")


def frame_of(file: Input, blocks: Iterable[tuple[PreparedBlock, Any]]) -> Any:
    """Stack the columns that were computed for each block of a file, under the file's own index."""
    frames = []
    start = 0
    for block, columns in blocks:
        frame = pandas.DataFrame(columns)
        frame.index = start + block.prepared.positions
        frames.append(frame)
        start += len(block.prepared.source.table)
    stacked = _concatenated(frames)
    if file.index is not None:
        stacked.index = file.index[stacked.index]
    return stacked


def by_sample(frames: Mapping[str, Any], is_one_table: bool) -> Any:
    """Return the one frame, or else all of them with the sample as the first level of the index."""
    if is_one_table:
        (frame,) = frames.values()
        return frame
    return _concatenated([pandas.concat({name: f}, names=["sample"]) for name, f in frames.items()])


def with_notes(frame: Any, notes: list[str]) -> Any:
    """Return the frame, with the notes in its `attrs`."""
    frame.attrs["notes"] = notes
    return frame


def _concatenated(frames: list[Any]) -> Any:
    """Stack frames. One without rows has no say in the types of the columns."""
    return pandas.concat([frame for frame in frames if len(frame)] or frames[:1])
