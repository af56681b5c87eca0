"""A term sheet of any clauses."""

import contextlib
from collections.abc import Iterator
from typing import Any

from .._core.checks import Check
from .._core.names import nearest
from .._core.pytree import pytree, static
from .choices import Choice, Set
from .clauses import Clause, OnDefault
from .dated import with_dates
from .expressions.algebra import MAX_PARTS
from .expressions.identity import are_alike, hash_of
from .row_counts import RowCounts, needed_rows
from .term_sheet import TermSheet
from .variables.levels import Lattice, lattices
from .variables.uses import starts

# Each is traced and compiled by itself. One clause takes any number of dates.
MAX_CLAUSES = 32


@pytree
class Contract(TermSheet):
    """Any clauses: `Pay`, `Redeem`, `OnDefault`, `Set`, and each party's rights and choices.

    On each date the fixings come first, and then the clauses in the order listed. One that ends the
    contract cancels all that follows it. Times before today drop out. Values are the holder's.

    A clause that is given by keyword has that name. `contract[name]` is that clause, or else the start of the
    `Variable` of that name. Contracts are equal if they have the same clauses and names.

    >>> import jamc
    >>> print(jamc.Contract(
    ...     jamc.Pay(2.0, [0.5, 1.0], when=jamc.Spot() >= 80.0),
    ...     jamc.IssuerRight(100.0, jamc.European(0.5)),
    ...     jamc.Pay(jamc.Spot().clip(max=100.0), [1.0]),
    ... ))
    Contract
      [0] Pay 2 on 0.5 and 1, when Spot >= 80
      [1] The issuer may end it for 100 on 0.5
      [2] Pay Spot.clip(max=100) on 1
    """

    clauses: tuple[Clause, ...]
    names: tuple[str | None, ...] | None = static(None)
    _row_counts: RowCounts | None = static(None)
    # Whether its spare rows stand for dates that are past, and so take no time.
    _is_rolled: bool = static(False)
    # Or why they could not be found, which is told once all else has been checked.
    _lattices: tuple[Lattice, ...] | str = static(())

    def __init__(self, /, *clauses: Clause, **_named: Clause) -> None:
        clause_names = (*(None for _ in clauses), *_named) if _named else None
        clauses += tuple(_named.values())
        if not 1 <= len(clauses) <= MAX_CLAUSES:
            raise ValueError(
                f"a Contract takes 1 to {MAX_CLAUSES} clauses, got {len(clauses):,}; one clause may list "
                "many times, with an amount for each"
            )
        for number, clause in enumerate(clauses):
            if not isinstance(clause, Clause):
                raise ValueError(
                    f"clauses[{number}] must be Pay, Redeem, HolderRight, IssuerRight, OnDefault, Set, "
                    f"HolderChoice or IssuerChoice, got {type(clause).__name__}; "
                    "pass a list of clauses as Contract(*clauses)"
                )
        names = [clause.name for clause in clauses if isinstance(clause, OnDefault)]
        if len(names) == len(clauses):
            raise ValueError(
                "OnDefault is in force until the contract's last date, so another clause must have one"
            )
        if len(set(names)) < len(names):
            raise ValueError(f"a Contract takes one OnDefault for each name, got {names}")
        vars(self).update(
            clauses=clauses, names=clause_names, _row_counts=None, _is_rolled=False, _lattices=()
        )
        if len(self.parts()) > MAX_PARTS:
            raise ValueError(f"a Contract may have {MAX_PARTS} observables, payoffs and operators in all")
        # Calendars that are traced keep a place for every time. Those that are wrong are refused later.
        with contextlib.suppress(TypeError, ValueError, AttributeError, IndexError):
            # Actions and variables are reported by date, and a spare date would put those out of step.
            is_exact = any(isinstance(clause, Set | Choice) for clause in clauses)
            vars(self).update(_row_counts=needed_rows(self.clause_calendars, self.fixing_calendars, is_exact))
        if self.has_choices:
            try:
                vars(self).update(_lattices=lattices(clauses))
            except (TypeError, ValueError, AttributeError, IndexError) as error:
                vars(self).update(_lattices=str(error))

    def __repr__(self) -> str:
        labels = (f"[{label}]" if isinstance(label, int) else f"{label}:" for label in self.labels)
        return "\n".join(["Contract", *(f"  {x} {y}" for x, y in zip(labels, self.clauses, strict=True))])

    def __getitem__(self, name: str) -> Any:
        known = starts(self.clauses) | dict(zip(self.labels, self.clauses, strict=True))
        if name not in known:
            raise KeyError(f"the contract has no clause or variable {name!r}; {nearest(name, known)}")
        return known[name]

    # Without this, Python would try to iterate by `__getitem__`.
    __iter__ = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Contract) and are_alike(self._compared, other._compared)

    def __hash__(self) -> int:
        return hash_of(self._compared)

    @property
    def _compared(self) -> Any:
        """Dates have many spellings."""
        return self.names, tuple(map(with_dates, self.clauses))

    @property
    def labels(self) -> tuple[Any, ...]:
        """Each clause's name, or its place if it has none."""
        return tuple(name or place for place, name in enumerate(self.names or [None] * len(self.clauses)))

    def checks(self) -> Iterator[Check]:
        yield from self.clause_checks()
        if isinstance(self._lattices, str):
            raise ValueError(self._lattices)
