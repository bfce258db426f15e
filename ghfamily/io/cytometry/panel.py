"""Finding the columns of a model, or of the first of several files, in another file."""

from collections.abc import Mapping, Sequence

from ghfamily.io.cytometry.channels import Channel
from ghfamily.io.guesses import Guess, listing
from ghfamily.io.tables.columns import Columns, fold
from ghfamily.messages import Argument, Message


def match(
    source: Columns, names: Sequence[str], panel: Mapping[str, Channel]
) -> tuple[dict[str, str], list[Guess]]:
    """The file's column for each name, and any doubt. `panel` has the names that are channels.

    One detector with two markers is an error. A marker that one side does not state is not.
    """
    if not panel:
        return dict(zip(names, source.find_each(names), strict=True)), []
    matched, differences, doubts = {}, [], []
    for name in names:
        expected = panel.get(name, Channel(name))
        by_detector = source.candidates(expected.detector)
        if len(candidates := by_detector or source.candidates(name)) != 1:
            differences.append(f"no {_both_names(expected)}")
            continue
        matched[name] = candidates[0]
        if (own := source.table.channels.get(matched[name])) is None:
            continue
        if by_detector and own.marker and expected.marker and not _same(own, expected):
            differences.append(f"{own.marker} instead of {expected.marker} on {own.detector}")
        elif not _same(own, expected) or fold(own.detector) != fold(expected.detector):
            doubts.append(f"{_both_names(own)} for {_both_names(expected)}")
    if differences:
        raise ValueError(f"the markers differ: this file has {listing(differences)}")
    option = Message([Argument("columns", ...), " chooses channels that agree"])
    guess = Guess("the panels are named differently", f"took {listing(doubts)}", option)
    return matched, [guess] * bool(doubts)


def _same(one: Channel, other: Channel) -> bool:
    """Tell whether two channels have the same marker, as HLA-DR, HLA_DR and hladr are."""
    first, second = ("".join(filter(str.isalnum, fold(c.marker))) for c in (one, other))
    return first == second


def _both_names(channel: Channel) -> str:
    return f"{channel.marker} ({channel.detector})" if channel.marker else channel.detector
