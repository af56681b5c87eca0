"""A number that the contract keeps."""

from ..._core.names import require_name
from ..._core.numerics import Number
from ..._core.pytree import pytree, static
from .algebra import Compound


@pytree
class Variable(Compound):
    """A number that `Set` clauses and actions change. A clause reads what those before it have left.

    It is known by its `name`, so one mention of it with a `start` is enough.

    Attributes:
        start: Its value today, before any of today's clauses. That is all the history that it needs.

    >>> import jamc
    >>> days, coupon = ["2027-03-01", "2027-06-01", "2027-09-01"], jamc.Variable("coupon", 1.0)
    >>> note = jamc.Contract(jamc.Pay(coupon, days), jamc.Set(coupon, coupon + 0.5, days))
    >>> [x.amount for x in jamc.replay(note, "2028-01-03", since=days[0]).payments]
    [1.0, 1.5, 2.0]
    """

    name: str = static()
    start: Number | None = None

    def __post_init__(self) -> None:
        require_name("the first argument of Variable", self.name)
        super().__post_init__()

    @property
    def has_delta(self) -> bool:
        """It stands still between the rows."""
        return True

    def __str__(self) -> str:
        return self.name
