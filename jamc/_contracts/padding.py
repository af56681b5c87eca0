"""Trades whose lists a book has lengthened.

Each calendar is filled up from the front with times that are `ABSENT`. They become rows of no length right
after today, on which nothing fixes and nothing is due. The sampler passes over those, so a padded trade gets
the paths that it would have got alone.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp

from .._numerics import Number, frozen
from .._pytree import pytree
from .contract import Contract
from .option import Option
from .trade import Trade


class Padding(NamedTuple):
    """How many of the dates and of the rows after today are padding, and the trade's own count of paths."""

    dates: Number
    rows: Number
    paths: Number


@pytree
class PaddedOption(Option):
    padding: Padding


@pytree
class PaddedContract(Contract):
    padding: Padding = dataclasses.field(kw_only=True)


def padding_of(trade: Trade) -> Padding | None:
    """In whole numbers. The trade holds them as floats, like all its leaves."""
    if not isinstance(trade, PaddedOption | PaddedContract):
        return None
    return Padding(*(jnp.asarray(count).astype(jnp.int32) for count in frozen(trade.padding)))
