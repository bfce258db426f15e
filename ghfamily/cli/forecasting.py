"""The next day's risk and its backtest, for a model of returns over their volatility."""

import warnings
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ghfamily.cli.messages import say
from ghfamily.cli.options import Given
from ghfamily.cli.wording import for_command
from ghfamily.common import Array, printable, text_table
from ghfamily.io.guesses import listing
from ghfamily.messages import worded
from ghfamily.risk import backtest, filter_volatility
from ghfamily.workflow.assignment import mixture_in
from ghfamily.workflow.inputs import Input
from ghfamily.workflow.plan import Plan

_LEVELS, _TESTED_LEVEL = (0.95, 0.99), 0.99


def holdings_of(files: Sequence[Input], plan: Plan, given: Given) -> Array | None:
    """Return the share held of each of the plan's columns, or None if there is no forecast."""
    needs = {
        "a model fitted with --returns and --ewma": plan.preparation.ewma,
        "one table of prices; see --join": len(files) == 1,
        "a model of prices alone": not (plan.covariates.is_text or plan.preparation.untransformed),
    }
    if lacking := [what for what, is_met in needs.items() if not is_met]:
        if given["holdings"]:
            raise ValueError(f"--holdings needs {lacking[0]}")
        return None
    if not given["holdings"]:
        return np.full(len(plan.names), 1 / len(plan.names))
    held: dict[str, float] = {}
    for entry in (own for text in given["holdings"] for own in text.split(",")):
        name, _, share = (part.strip() for part in entry.rpartition("="))
        if name not in plan.names or name in held:
            raise ValueError(
                f"--holdings {entry} must be like {plan.names[0]}=0.5, and name one of "
                f"{listing(plan.names, 10)} once"
            )
        try:
            held[name] = float(share)
        except ValueError:
            held[name] = np.nan
    if not (
        np.isfinite(shares := [held.get(name, 0.0) for name in plan.names]).all() and any(shares)
    ):
        raise ValueError("--holdings must give numbers, which are not all 0")
    return np.array(shares)


def forecast(file: Input, plan: Plan, model: Any, holdings: Array) -> tuple[dict[str, Any], str]:
    """Return the entry for JSON, and the same as text. Each warning is given once."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = _forecast(file, plan, model, holdings)
    for message in dict.fromkeys(worded(own.message, for_command) for own in caught or ()):
        say(message, "warning")
    return result


def _forecast(file: Input, plan: Plan, model: Any, holdings: Array) -> tuple[dict[str, Any], str]:
    returns = attrs.evolve(plan.preparation, ewma=None).apply(file.first, plan.names).X
    filtered, model = filter_volatility(returns, plan.preparation.ewma), mixture_in(model)
    portfolio = filtered.next_day(model).affine(holdings)
    risks = portfolio.value_at_risk(_LEVELS), portfolio.expected_shortfall(_LEVELS)
    gains = returns.to_numpy()[:, holdings != 0] @ holdings[holdings != 0]
    limits = filtered.value_at_risk(model, holdings, _TESTED_LEVEL).to_numpy()
    tested = backtest(gains, limits, _TESTED_LEVEL)
    record: dict[str, Any] = {
        "holdings": dict(zip(plan.names, holdings, strict=True)),
        "volatility": dict(zip(plan.names, filtered.next_volatility, strict=True)),
        "levels": list(_LEVELS),
        "value_at_risk": risks[0],
        "expected_shortfall": risks[1],
        "backtest": {
            **{
                name: getattr(tested, name)
                for name in ("level", "n_days", "n_exceeded", "expected")
            },
            "p_values": {name: test.p_value for name, test in tested.tests.items()},
        },
    }
    held = listing(
        [f"{share:.3g} {name}" for name, share in record["holdings"].items() if share], 6
    )
    rows = [
        [f"{level:.0%}", f"{var:.2%}", f"{es:.2%}"]
        for level, var, es in zip(_LEVELS, *risks, strict=True)
    ]
    table = text_table(["level", "value at risk", "expected shortfall"], rows)
    heading = printable(f"The loss on the day after the last, of {held}")
    return {"risk": record}, f"{heading}\n{table}\n\n{tested}"
