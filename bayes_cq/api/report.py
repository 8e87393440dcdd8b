"""`Report`: the outcome of a check, as a verdict, a table and a plot."""

import html
import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bayes_cq.checks.finding import Finding
from bayes_cq.support.wording import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS_SHOWN = 25


@dataclass(frozen=True, eq=False, repr=False)
class Report(Finding):
    """What `Fit.check`, `Fit.sensitivity`, `cross_validate` and `compare` return.

    Attributes
    ----------
    verdict : str
        The finding in plain words, with a remedy where there is one.
    ok : bool
        False if the verdict calls for attention.
    table : DataFrame
        The figures behind the verdict, unrounded.
    details : mapping
        Further results, which each check's documentation lists.
    failures : mapping of str to str
        Why any of the fits behind the report failed. The others are still reported.

    Examples
    --------
    >>> report = fit.check()
    >>> report.ok, sorted(report.details)
    (False, ['beyond_grid', 'non_monotone', 'patterns', 'pit'])
    """

    @classmethod
    def _of(cls, finding: Finding) -> "Report":
        return cls(**vars(finding))

    def plot(self, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the table. A calibration check takes ``along``: one of its groupings, or "pit".

        Examples
        --------
        >>> fit.check().plot(along="humidity").get_xlabel()
        'humidity (%)'
        """
        from bayes_cq.plots import findings, fonts

        return fonts.with_fonts(getattr(findings, self._drawing)(ax, self, **options))

    def __repr__(self) -> str:
        text = "\n".join(textwrap.fill(line, 100) for line in self.verdict.splitlines())
        table = self.table.to_string(float_format="{:.3g}".format, max_rows=_MOST_ROWS_SHOWN)
        return printable(f"{text}\n\n{table}")

    def _repr_html_(self) -> str:
        text = "".join(f"<p>{html.escape(line)}</p>" for line in self.verdict.splitlines())
        table = self.table.to_html(
            float_format="{:.3g}".format, max_rows=_MOST_ROWS_SHOWN, border=0
        )
        return f'<div class="tex2jax_ignore mathjax_ignore">{text}{table}</div>'
