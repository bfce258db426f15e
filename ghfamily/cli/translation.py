"""From the command's options to the records that `ghfamily.workflow` takes."""

import attrs

from ghfamily.cli.options import COLUMN_TYPES, Given
from ghfamily.io.options import ReadOptions
from ghfamily.workflow.choices import Choices, EventChoices
from ghfamily.workflow.training import Sampling


def reading_of(given: Given) -> ReadOptions:
    """Return the options for reading files."""
    known = attrs.fields_dict(ReadOptions).keys() & given.keys()
    return ReadOptions(**{name: given[name] for name in known})


def events_of(given: Given) -> EventChoices:
    """Return the options for compensation and saturation."""
    return EventChoices(given["compensate"], given["spillover"], given["drop_saturated"])


def choices_of(given: Given) -> Choices:
    """Return the options for columns and their preparation. Not every command has them all."""
    return Choices(
        columns=given["columns"],
        exclude=given["exclude"],
        describe=given.get("describe", ()),
        label=given["label"],
        weight=given["weight"],
        covariates=given.get("covariates", ()),
        gating=given.get("gating", ()),
        column_types=[
            (names, word) for word in COLUMN_TYPES for names in given[word.replace("-", "_")]
        ],
        limits=given["limits"],
        transform=given["transform"],
        arcsinh=given["arcsinh"],
        returns=given["returns"],
        ewma=given["ewma"],
        join=given.get("join", False),
        events=events_of(given),
        reading=reading_of(given),
    )


def sampling_of(given: Given) -> Sampling:
    """Return the options for the sample of rows that is fitted."""
    return Sampling(given["max_rows"], given["equal_samples"], given["seed"])
