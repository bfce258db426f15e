"""What the groups mean: their profiles, the columns that matter, their stability, and a report."""

from ghfamily.interpretation.column_selection import ColumnSelection, select_columns
from ghfamily.interpretation.importance import ColumnImportance, column_importance
from ghfamily.interpretation.profiles import GroupDescription, describe_groups
from ghfamily.interpretation.report.writing import write_report
from ghfamily.interpretation.resampling import StabilityResult, stability

__all__ = [
    "ColumnImportance",
    "ColumnSelection",
    "GroupDescription",
    "StabilityResult",
    "column_importance",
    "describe_groups",
    "select_columns",
    "stability",
    "write_report",
]
