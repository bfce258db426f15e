"""What a user can choose about columns and their preparation, and which choices contradict."""

from collections.abc import Sequence
from typing import Any

import attrs

from ghfamily.io.cytometry.spillover import Spillover, choose_spillover
from ghfamily.io.cytometry.transforms import Rule
from ghfamily.io.options import ReadOptions
from ghfamily.io.tables.columns import Columns
from ghfamily.messages import Argument, Message, prefixed
from ghfamily.risk.volatility import check_decay
from ghfamily.workflow.mentions import (
    CENSORED,
    COLUMNS,
    DATE_ORDER,
    DROP_SATURATED,
    JOIN,
    RETURNS,
    SPILLOVER,
)
from ghfamily.workflow.preparation import Preparation

_SCALES = Argument("transform", ...), Argument("arcsinh", ...), RETURNS


@attrs.frozen
class EventChoices:
    """These are the choices about a cytometer's events, which may also overrule a saved model.

    None leaves the decision to the file or the model. `spillover` is a matrix, or the path of one.
    """

    compensate: bool | None = None
    spillover: Spillover | str | None = None
    drop_saturated: bool | None = None

    def check(self) -> None:
        """Refuse choices that contradict each other."""
        if self.spillover and self.compensate is False:
            raise _contradiction(SPILLOVER, Argument("compensate", False))

    def applied_to(self, preparation: Preparation, source: Columns) -> Preparation:
        """Return the preparation as these choices change it. They must suit the first file."""
        self._check_file(source)
        if self.drop_saturated is not None:
            preparation = attrs.evolve(preparation, drop_saturated=self.drop_saturated)
        if self.spillover:
            return attrs.evolve(preparation, compensate=_named_as_in(self.spillover, source))
        if self.compensate is not None:
            return attrs.evolve(preparation, compensate=self.compensate)
        return preparation

    def _check_file(self, source: Columns) -> None:
        channels = source.table.channels.values()
        if self.drop_saturated and not any(channel.range for channel in channels):
            complaint = " needs the channels' ranges, which only FCS files have"
            raise ValueError(Message([DROP_SATURATED, complaint]))
        if self.compensate and not self.spillover:
            if not source.table.spillover:
                raise _cannot_compensate("the file has no spillover matrix")
            if faults := choose_spillover(source, True)[1]:
                raise _cannot_compensate(faults[0].reason)


def _cannot_compensate(reason: str) -> ValueError:
    """Return the error for a file whose own matrix was asked for and cannot be applied."""
    return ValueError(Message([Argument("compensate", True), ": ", reason], ["see ", SPILLOVER]))


def _contradiction(one: Argument, other: Argument) -> ValueError:
    """Return the error for two choices that exclude each other."""
    return ValueError(Message([one, " and ", other, " cannot be combined"]))


def _named_as_in(spillover: Spillover | str, source: Columns) -> Spillover:
    if isinstance(spillover, Spillover):
        return spillover.named_as_in(source)
    try:
        return Spillover.from_file(spillover).named_as_in(source)
    except ValueError as error:
        raise ValueError(prefixed([SPILLOVER, f" {spillover}: "], error)) from None


@attrs.frozen(kw_only=True)
class Choices:
    """These are the choices of columns and of their preparation for a fit.

    An entry in a list of names may hold several, with commas between. `column_types` has pairs of
    such an entry and a type, and `limits` of an entry, or "" for all columns, and two limits.
    """

    columns: Sequence[str] = ()
    exclude: Sequence[str] = ()
    describe: Sequence[str] = ()
    label: str | None = None
    weight: str | None = None
    covariates: Sequence[str] = ()
    gating: Sequence[str] = ()
    column_types: Sequence[tuple[str, Any]] = ()
    limits: Sequence[tuple[str, Any]] = ()
    transform: Sequence[Rule] = ()
    arcsinh: float | None = None
    returns: bool = False
    ewma: float | None = None
    join: bool = False
    events: EventChoices = attrs.Factory(EventChoices)
    reading: ReadOptions = attrs.Factory(ReadOptions)

    @property
    def price(self) -> str | None:
        """The column that each file gives when files are joined, if one was named."""
        return self.columns[0] if self.join and self.columns else None

    def check(self) -> None:
        """Refuse choices that contradict each other, before any file is read."""
        scales = [scale for scale in _SCALES if getattr(self, scale.name)]
        if len(scales) > 1:
            raise _contradiction(scales[0], scales[1])
        self.events.check()
        if self.reading.reads_limits and (self.returns or self.events.drop_saturated):
            raise _contradiction(CENSORED, RETURNS if self.returns else DROP_SATURATED)
        if self.join:
            self._check_join()
        if self.ewma is not None:
            check_decay(self.ewma, Argument("ewma", ...))
            if not self.returns:
                raise ValueError(Message([Argument("ewma", ...), " needs ", RETURNS]))
        if self.reading.date_order and not self.returns:
            raise ValueError(Message([DATE_ORDER, " needs ", RETURNS]))

    def _check_join(self) -> None:
        if not self.returns:
            raise ValueError(Message([JOIN, " needs ", RETURNS]))
        takes_no = JOIN, " keeps only dates and prices, so it takes no "
        if self.label or self.weight:
            others = Argument("label", ...), " or ", Argument("weight", ...)
            raise ValueError(Message([*takes_no, *others]))
        if self.covariates or self.gating:
            raise ValueError(Message([*takes_no, Argument("covariates", ...)]))
        if self.describe:
            raise ValueError(Message([*takes_no, Argument("describe", ...)]))
        if self.column_types:
            raise ValueError(Message([*takes_no, "types of columns"]))
        if len(self.columns) > 1:
            cause = JOIN, " takes one column from each file"
            raise ValueError(Message(cause, ["give one in ", COLUMNS], ", so "))
