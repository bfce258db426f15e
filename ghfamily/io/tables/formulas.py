"""Text that a spreadsheet would run as a formula, and the apostrophe that prevents it."""

from ghfamily.io.tables.numbers import is_missing, is_number


def defused(cell: str) -> str:
    """Return the cell, with a leading apostrophe if it starts like a formula."""
    bare = cell.strip()
    if not (bare.startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))):
        return cell
    is_value = is_number(bare) or is_missing(bare) or bare.lower() in ("-inf", "-infinity")
    return cell if is_value else f"'{cell}"


def undefused(cell: str) -> str:
    """Return the cell without the apostrophe that `defused` would have put before it."""
    return cell[1:] if cell.startswith("'") and defused(cell[1:]) == cell else cell
