"""What the reader decided that the file did not say."""

from collections.abc import Iterable, Sequence
from typing import Any

import attrs

from ghfamily.messages import Argument, Message, Wording, prefixed, worded

GIVE_A_MATRIX = Message([Argument("compensate", ...), " gives a matrix"])


@attrs.frozen(eq=False)
class Guess:
    """A guess is one decision of the reader. As text it is "place: reason, so decision; option".

    `rows` are numbered as an editor shows them. `option` says how to overrule the decision, and is
    empty where the file can be read in no other way. A text that names an argument is a `Message`.
    """

    reason: str
    decision: str
    option: str = ""
    rows: Any = ()
    columns: Sequence[str] = ()

    def __str__(self) -> str:
        return str(self.message)

    @property
    def message(self) -> Message:
        """The guess as a record, whose remedy is the option."""
        places = {"row": self.rows, "column": [repr(name) for name in self.columns]}
        place = [f"{k}{'s' * (len(v) > 1)} {listing(v, 8)}" for k, v in places.items() if len(v)]
        message = Message([self.reason, ", so ", self.decision], self.option)
        return prefixed(f"{', '.join(place)}: ", message) if place else message

    def to_record(self, word: Wording) -> dict[str, Any]:
        """Return the guess for JSON, in a front end's words and with the first hundred rows."""
        return {
            "reason": worded(self.reason, word),
            "decision": worded(self.decision, word),
            "option": worded(self.option, word),
            "rows": list(map(int, self.rows[:100])),
            "columns": list(self.columns),
            "message": worded(self.message, word),
        }


def merged(guesses: Iterable[Guess]) -> list[Guess]:
    """Join the guesses that say the same of different columns."""
    groups: dict[str, list[Guess]] = {}
    for guess in guesses:
        groups.setdefault(str(attrs.evolve(guess, columns=())), []).append(guess)
    return [attrs.evolve(s[0], columns=[n for g in s for n in g.columns]) for s in groups.values()]


def listing(items: Sequence[Any], most: int = 40) -> str:
    """Return the items with commas between, cut short after `most` of them."""
    more = f" and {len(items) - most} more" * (len(items) > most)
    return ", ".join(map(str, items[:most])) + more
