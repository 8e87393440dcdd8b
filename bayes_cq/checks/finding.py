"""What every check returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Finding:
    """The fields of `Report`, which documents them and adds the ways to show them."""

    verdict: str
    ok: bool
    table: pd.DataFrame
    #: The function of `plots.findings` that draws it.
    _drawing: str
    details: Mapping[str, Any] = field(default_factory=dict)
    failures: Mapping[str, str] = field(default_factory=dict)
