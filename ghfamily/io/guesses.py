"""What the reader decided that the file did not say."""

from collections.abc import Iterable, Sequence
from typing import Any

import attrs


@attrs.frozen(eq=False)
class Guess:
    """One decision. As text it is "place: reason, so decision; option".

    `rows` are numbered as an editor shows them. `option` says how to overrule the decision, and is
    empty where the file can be read in no other way.
    """

    reason: str
    decision: str
    option: str = ""
    rows: Any = ()
    columns: Sequence[str] = ()

    def __str__(self) -> str:
        found = {"row": self.rows, "column": [repr(name) for name in self.columns]}
        place = [f"{k}{'s' * (len(v) > 1)} {listing(v, 8)}" for k, v in found.items() if len(v)]
        text = "; ".join(filter(None, [f"{self.reason}, so {self.decision}", self.option]))
        return f"{', '.join(place)}: {text}" if place else text

    def to_record(self) -> dict[str, Any]:
        """For JSON, with the first hundred rows."""
        places = {"rows": list(map(int, self.rows[:100])), "columns": list(self.columns)}
        return attrs.asdict(self, recurse=False) | places | {"message": str(self)}


def merged(guesses: Iterable[Guess]) -> list[Guess]:
    """With one record for all the columns of which the same is said."""
    groups: dict[str, list[Guess]] = {}
    for guess in guesses:
        groups.setdefault(str(attrs.evolve(guess, columns=())), []).append(guess)
    return [attrs.evolve(s[0], columns=[n for g in s for n in g.columns]) for s in groups.values()]


def listing(items: Sequence[Any], most: int = 40) -> str:
    """Comma-separated, and cut short if very long."""
    more = f" and {len(items) - most} more" * (len(items) > most)
    return ", ".join(map(str, items[:most])) + more
