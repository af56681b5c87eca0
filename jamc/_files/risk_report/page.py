"""A risk report as one HTML page, which needs no network, script or other file."""

import base64
import functools
import hashlib
from importlib.resources import files
from typing import Any

import jinja2

from jamc._files.errors import escaped
from jamc._files.risk_report import charts, desk_units, listing, panels, rounding, summary
from jamc._files.risk_report.details import trade_details
from jamc._files.risk_report.tables import with_plain_cells
from jamc._portfolio.risk.report import RiskReport


def as_html(report: RiskReport) -> bytes:
    report = with_plain_cells(report)
    style = (files(__package__) / "templates" / "page.css").read_text(encoding="utf-8")
    page = _environment().get_template("page.html")
    return page.render(
        report=report,
        details=trade_details(report),
        # A link leads to a trade by its place in the book, so that no text of the user's is in an address.
        anchors={trade["id"]: f"trade-{place}" for place, trade in reversed([*enumerate(report.trades, 1)])},
        style=style,
        style_digest=base64.b64encode(hashlib.sha256(style.encode()).digest()).decode(),
    ).encode()


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        finalize=_visible,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(charts=charts, desk_units=desk_units, panels=panels, summary=summary)
    environment.globals.update(and_more=listing.and_more, counted=rounding.counted)
    environment.filters.update(clipped=listing.clipped)
    return environment


def _visible(value: Any) -> Any:
    """Escaping HTML leaves in the characters that hide or reorder text, such as U+202E."""
    is_markup = hasattr(value, "__html__")  # Our own, from a macro or the style sheet.
    return escaped(value) if isinstance(value, str) and not is_markup else value
