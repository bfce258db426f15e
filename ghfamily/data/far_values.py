"""Outlying values in columns that are taken as given, so that none of them can be set aside."""

import numpy as np

from ghfamily.common import Array
from ghfamily.data.inputs import Matrix
from ghfamily.data.screening import find_limits
from ghfamily.data.summary import DataSummary
from ghfamily.messages import Message, Piece, RowNumbers, message_of


def far_values(
    column: Array, name: str, table: str, consequence: str, first_row: int = 0
) -> list[Message]:
    """A warning for each end of a column (n,) at which a response would get one. NaN is skipped."""
    if np.isnan(column).all():
        return []
    summary = DataSummary.of(Matrix(column[:, None]).dataset(1))
    advice = f"{consequence}; if they are errors or fill values, remove them"

    def in_the_table(piece: Piece) -> Piece:
        if not isinstance(piece, RowNumbers):
            return piece
        return RowNumbers([first_row + i for i in piece.positions], table)

    notes = find_limits(summary, [name], table)[1]
    return [Message([*map(in_the_table, message_of(own).cause)], advice, ". ") for own in notes]
