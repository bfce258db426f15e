"""What a user can choose about columns and their preparation, and which choices contradict."""

from collections.abc import Sequence

import attrs

from ghfamily.io.cytometry.spillover import Spillover, choose_spillover
from ghfamily.io.cytometry.transforms import Rule
from ghfamily.io.options import ReadOptions
from ghfamily.io.tables.columns import Columns
from ghfamily.workflow.preparation import Preparation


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
            raise ValueError("--spillover and --no-compensate cannot be combined")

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
            raise ValueError(
                "--drop-saturated needs the channels' ranges, which only FCS files have"
            )
        if self.compensate and not self.spillover:
            if not source.table.spillover:
                raise ValueError("--compensate: the file has no spillover matrix; see --spillover")
            if faults := choose_spillover(source, True)[1]:
                raise ValueError(f"--compensate: {faults[0].reason}; see --spillover")


def _named_as_in(spillover: Spillover | str, source: Columns) -> Spillover:
    if isinstance(spillover, Spillover):
        return spillover.named_as_in(source)
    try:
        return Spillover.from_file(spillover).named_as_in(source)
    except ValueError as error:
        raise ValueError(f"--spillover {spillover}: {error}") from None


@attrs.frozen(kw_only=True)
class Choices:
    """These are the choices of columns and of their preparation for a fit.

    An entry in a list of names may hold several, with commas between.
    """

    columns: Sequence[str] = ()
    exclude: Sequence[str] = ()
    label: str | None = None
    weight: str | None = None
    covariates: Sequence[str] = ()
    gating: Sequence[str] = ()
    transform: Sequence[Rule] = ()
    arcsinh: float | None = None
    returns: bool = False
    join: bool = False
    events: EventChoices = attrs.Factory(EventChoices)
    reading: ReadOptions = attrs.Factory(ReadOptions)

    @property
    def price(self) -> str | None:
        """The column that each file gives when files are joined, if one was named."""
        return self.columns[0] if self.join and self.columns else None

    def check(self) -> None:
        """Refuse choices that contradict each other, before any file is read."""
        scales = [name for name in ("transform", "arcsinh", "returns") if getattr(self, name)]
        if len(scales) > 1:
            raise ValueError(f"--{scales[0]} and --{scales[1]} cannot be combined")
        self.events.check()
        if self.join:
            self._check_join()
        if self.reading.date_order and not self.returns:
            raise ValueError("--date-order needs --returns")

    def _check_join(self) -> None:
        if not self.returns:
            raise ValueError("--join needs --returns")
        if self.label or self.weight:
            raise ValueError(
                "--join keeps only dates and prices, so it takes no --label or --weight"
            )
        if self.covariates or self.gating:
            raise ValueError("--join keeps only dates and prices, so it takes no --covariates")
        if len(self.columns) > 1:
            raise ValueError("--join takes one column from each file, so give one in --columns")
