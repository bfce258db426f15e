"""Finding the separator between the cells of a text file."""

from collections import Counter
from itertools import islice

from ghfamily.io.formats.delimited import ONE_COLUMN, split_head
from ghfamily.io.tables.numbers import is_number

_DELIMITERS = ("\t", ";", "|", ",", " ")  # the first wins a tie


def find_delimiter(lines: list[str]) -> str:
    """The separator under which the rows have one length and the most cells are numbers."""

    def sample(delimiter: str) -> list[list[str]]:
        return [c for _, c in islice(split_head(lines, delimiter), 200) if any(c)]

    def score(delimiter: str) -> float:
        rows = sample(delimiter)
        rows = rows[len(rows) // 3 :]  # past any title
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        cells = [cell for row in rows for cell in row[:50] if cell]
        if width < 2 or not cells:
            return 0.0
        return count / len(rows) * (0.5 + sum(map(is_number, cells)) / len(cells))

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    # Spaces and commas also occur inside numbers and text, so they need to be the only choice.
    clear = [d for d in _DELIMITERS[:4] if scores[d] > 0.55 and scores[d] >= 0.6 * scores[","]]
    best = clear[0] if clear else max(scores, key=scores.__getitem__)
    if scores[best] == 0:
        return ONE_COLUMN
    whole, split = sample(ONE_COLUMN), sample(best)
    is_irregular = len(split[0]) == 1 or len(set(map(len, split[1:]))) > 1
    is_one_column = best in ", " and is_irregular and all(is_number(row[0]) for row in whole[1:])
    return ONE_COLUMN if is_one_column else best  # of numbers like 1,5
