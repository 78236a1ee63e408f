"""Shows a lasso path as an interactive HTML page.

`page.html` is the page's template and `page.js` its script. The path goes into it as JSON.
"""

from __future__ import annotations

import html
import json
from dataclasses import dataclass
from importlib.resources import files
from string import Template

from fdrmodels._files import write_atomically
from fdrmodels._numbers import count
from fdrmodels._types import FilePath
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.interactive.curves import Curves

__all__: list[str] = []


@dataclass(frozen=True, repr=False)
class Page:
    """An interactive page of a lasso path, which needs no network and which a notebook displays.

    Attributes
    ----------
    html : str
        The page's text.
    """

    html: str

    def __repr__(self) -> str:
        """Return one line that says how to view the page, in place of its long text."""
        return "<Interactive lasso path: show it in a notebook, or save it by interactive(path)>"

    def _repr_html_(self) -> str:
        """Return this interactive page's HTML in a sandboxed iframe, for a notebook or a report."""
        # The div spares IPython's advice to use its own IFrame, which cannot take a srcdoc.
        return (
            '<div><iframe title="Interactive lasso path" sandbox="allow-scripts" '
            f'style="width:100%;height:540px;border:0" srcdoc="{html.escape(self.html)}">'
            "</iframe></div>"
        )


def page(record: Record, path: FilePath | None) -> Page:
    """Return an interactive HTML page that shows the lasso path of the fitted model `record`.

    The page is also written to `path`, unless that is None. Raises FDRModelsError if the fit has no
    lasso path, or its data were not kept.
    """
    curves = Curves.of(record, "interactive()")
    about = record.about
    folder = files(__name__)
    template = Template((folder / "page.html").read_text("utf-8"))
    text = template.substitute(
        title=html.escape(f"Lasso path of {about.outcome}"),
        facts=f"{record.family.title}: {about.m:,} candidates, n = {count(about.nobs_searched)}",
        data=_as_json(curves, about.options["q"]),
        script=(folder / "page.js").read_text("utf-8"),
    )
    if path is not None:
        write_atomically(path, text.encode())
    return Page(text)


def _as_json(curves: Curves, q: float) -> str:
    """Return the lasso path `curves` as JSON, for the script of an interactive web page.

    It has the coefficients, model size and estimated false selection rate at each penalty, and `q`,
    the target for that rate. Every "<" is escaped, so that no term's name can close the script
    element that holds the JSON.
    """
    intercepts = None
    if curves.intercepts is not None:
        intercepts = curves.intercepts.tolist()
    columns = zip(curves.names, curves.kept, curves.deviations, curves.coefs.T)
    data = {
        "penalties": curves.penalties.tolist(),
        "rates": curves.rates.tolist(),
        "sizes": curves.sizes.tolist(),
        "chosen": curves.chosen,
        "q": q,
        "intercepts": intercepts,
        "terms": [
            {"name": name, "kept": bool(kept), "spread": spread, "coefs": coefs.tolist()}
            for name, kept, spread, coefs in columns
        ],
    }
    return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
