"""Term sheets with open names: a book's own, and those of the gallery."""

import dataclasses
import functools
from collections.abc import Mapping
from importlib import resources
from typing import Any

from jamc._core.names import nearest
from jamc._files.desk.book_records import ProductRecord, checked_fields, record_of
from jamc._files.desk.book_toml import Keys, TomlFile
from jamc._files.desk.terms_syntax import Terms, TermsError, parse_terms
from jamc._files.errors import quoted


@dataclasses.dataclass(frozen=True)
class Product:
    """Terms, and the `keys` under which a `file` has them. A trade's own terms are a product with no name."""

    name: str | None
    file: TomlFile
    keys: Keys
    terms: Terms | None = None
    defaults: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    description: str = ""
    # Why it has no `terms`. That is told for each of its trades.
    fault: ValueError | None = None

    @classmethod
    def of(cls, name: str | None, entry: Any, file: TomlFile, keys: Keys) -> "Product":
        try:
            record = record_of(ProductRecord, entry)
            terms, defaults = parse_terms(record.terms), checked_fields(record.defaults)
            for field in defaults:
                if field not in terms.open_names:
                    raise ValueError(
                        f"its terms never read the default {quoted(field)}; {advice(field, terms)}"
                    )
        except ValueError as error:
            return cls(name, file, keys, fault=error.with_traceback(None))
        return cls(name, file, keys, terms, defaults, record.description)

    @property
    def open_names(self) -> list[str]:
        return [] if self.terms is None else list(self.terms.open_names)

    def place_of(self, error: ValueError) -> str:
        """The line and column in its file, for a fault that has them."""
        if not isinstance(error, TermsError) or error.index is None:
            return ""
        return ", line {}, column {}".format(*self.file.place_of((*self.keys, "terms"), error.index))


def advice(field: str, terms: Terms, others: tuple[str, ...] = ()) -> str:
    """For a field that is not among the open names."""
    return nearest(field[:100], [*(name[:100] for name in list(terms.open_names)[:200]), *others])


def products_in(file: TomlFile) -> dict[str, Product]:
    entries = file.content.get("product", {})
    return {name: Product.of(name, entry, file, ("product", name)) for name, entry in entries.items()}


@functools.cache
def gallery() -> Mapping[str, Product]:
    """The products that any book may name."""
    text = resources.files(__package__).joinpath("gallery.toml").read_text(encoding="utf-8")
    return products_in(TomlFile("jamc's gallery.toml", text))
