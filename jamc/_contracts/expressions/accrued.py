"""Interest that has accrued since the last coupon."""

from collections.abc import Iterator
from typing import ClassVar

from ..._core.checks import Check, increasing
from ..._core.numerics import Number
from ..._core.pytree import array, pytree
from .algebra import Compound


@pytree
class Accrued(Compound):
    """The share of the next coupon that has been earned, by time. A clean price plus this is what is paid.

    Between the coupon dates t0 and t1 it is amount * (t - t0) / (t1 - t0).

    It falls to zero on each of `times`, so list the coupon's `Pay` before a right that adds it.

    Attributes:
        amount: The coupon, or one for each of `times`.
        start: When the first coupon's period begins, or began.

    >>> import jamc
    >>> accrued = jamc.Accrued(3.0, ["2027-05-01"], start="2027-04-01")
    >>> sale = jamc.Contract(jamc.Pay(100 + accrued, ["2027-04-11"]))  # 10 days of 30
    >>> round(jamc.replay(sale, "2027-04-12", since="2027-04-01").payments[0].amount, 2)
    101.0
    """

    amount: Number = array()
    times: Number = array()
    start: Number = array(rank=0)

    is_stepwise: ClassVar[bool] = True

    @property
    def calendar(self) -> Number | None:
        return self.times

    def checks(self) -> Iterator[Check]:
        yield from increasing(self, "times")
        yield Check("start", self.start, self.start < self.times[0], "before the first of times")
