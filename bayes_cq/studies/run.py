"""`run_study`: carry out a study file."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_cq.api.fit import Fit
from bayes_cq.api.model import Model
from bayes_cq.data.curves.container import Curves
from bayes_cq.data.curves.matching import curves_of_rows
from bayes_cq.data.tables import columns
from bayes_cq.data.tables.names import name_rows
from bayes_cq.data.tables.write import csv_text
from bayes_cq.results.outputs import storage
from bayes_cq.results.quantiles.distribution import check_tau
from bayes_cq.results.quantiles.scenarios import crossed
from bayes_cq.studies.sources import FILE_KEYS, Loaded, load_data
from bayes_cq.studies.study_file import StudyFile, read_study_file
from bayes_cq.support.errors import DataError, OptionError
from bayes_cq.support.files import make_folder, write_files
from bayes_cq.support.wording import listing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class StudyResult:
    """What `run_study` returns.

    Attributes
    ----------
    fits : dict of str to Fit
        By the name of each analysis.
    quantiles : DataFrame
        A line for each analysis, scenario and level, with ``truth`` where the source knows it.

    Examples
    --------
    >>> _ = (folder / "s.toml").write_text('data.source = "paper"\\nmodel.formula = "y ~ x"')
    >>> list(cq.run_study(folder / "s.toml").fits)
    ['y']
    """

    fits: Mapping[str, Fit]
    quantiles: pd.DataFrame = field(repr=False)

    def figure(self, response: str | None = None) -> "Figure":
        """The scenarios' quantiles of one response, the first by default, in panels.

        Examples
        --------
        >>> _ = (folder / "s.toml").write_text('data.source = "paper"\\nmodel.formula = "y ~ x"')
        >>> len(cq.run_study(folder / "s.toml").figure().axes)
        1
        """
        from bayes_cq.plots.scenarios import scenario_figure

        known = list(self.quantiles.attrs["titles"]["responses"])
        if response is not None and response not in known:
            raise OptionError(f"The study's responses are {listing(known)}, not {response!r}.")
        return scenario_figure(self.quantiles, response or known[0])


def run_study(
    path: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    data: str | os.PathLike[str] | None = None,
    log: str | os.PathLike[str] | None = None,
    curves: str | os.PathLike[str] | None = None,
) -> StudyResult:
    """Fit every analysis of a study file, and predict for its scenarios.

    Parameters
    ----------
    path : path
        A TOML file, like those in ``models/``.
    out : path, optional
        A folder for the saved fits, the tables and the reports. Nothing is written without it.
    data, log, curves : path, optional
        Replace ``path``, ``log`` and ``curves`` under ``[data]``.

    Examples
    --------
    >>> _ = (folder / "s.toml").write_text('data.source = "paper"\\nmodel.formula = "y ~ x"')
    >>> cq.run_study(folder / "s.toml").quantiles.tau.tolist()
    [0.1, 0.25, 0.5, 0.75, 0.9]
    """
    study = read_study_file(Path(path).expanduser())
    files = {
        key: Path(name).expanduser().resolve()
        for key, name in {"path": data, "log": log, "curves": curves}.items()
        if name
    }
    if files and study.data["source"] not in ("file", "sows"):
        raise OptionError(f"The source {study.data['source']!r} reads no file.")
    study = replace(study, data=study.data | files)
    check_tau(study.quantiles["tau"])
    loaded = load_data(study)

    fits, tables = {}, []
    for name, model, group, table, own in _analyses(study, loaded):
        fits[name] = model.fit(table, curves=own, **study.fit)
        tables.append(_scenario_table(study, loaded, name, fits[name], group))
    known = [fit._state.data for fit in fits.values()]
    varied = tables[0].attrs["varied"]
    quantiles = pd.concat(tables, ignore_index=True)
    quantiles.attrs = {
        "varied": varied,
        "note": loaded.note,
        "by": study.data.get("by"),
        "level": study.quantiles.get("level", 0.9),
        "titles": {
            "responses": {d.response_name: d.title(d.response_name) for d in known},
            "columns": {name: known[0].title(name) for name in varied},
        },
    }
    result = StudyResult(fits, quantiles)
    if out is not None:
        inputs = [
            study.folder / Path(study.data[key]).expanduser() for key in FILE_KEYS & set(study.data)
        ]
        _write(
            _contents(result, study, loaded),
            Path(out).expanduser(),
            [Path(path).expanduser(), *inputs],
        )
    return result


def _analyses(
    study: StudyFile, loaded: Loaded
) -> Iterator[tuple[str, Model, dict[str, Any], pd.DataFrame, dict[str, Curves]]]:
    """Each formula in each group of rows: its name, model, group, table and curves."""
    table, by = loaded.table, study.data.get("by")
    groups: list[tuple[dict[str, Any], Any]] = [({}, np.ones(len(table), dtype=bool))]
    if by is not None:
        column = columns.find_column(table, by)
        if (absent := pd.isna(labels := columns.read_labels(column))).any():
            raise DataError(f"Column {by!r} is missing in {name_rows(table.index[absent])}.")
        values = study.data.get("groups") or column.drop_duplicates().tolist()
        groups = [({by: value}, labels == columns.label_text(value)) for value in values]
    responses = [model._parsed.response for model in study.models]
    if len(set(responses)) < len(responses):
        raise OptionError(
            "Each formula of a study needs its own response. To rank formulas, use cq.compare."
        )
    for model, response in zip(study.models, responses, strict=True):
        for group, members in groups:
            name = ", ".join(
                [response, *(f"{k} {columns.label_text(v)}" for k, v in group.items())]
            )
            if not members.any():
                raise DataError(f"There are no rows for {name}. Check groups, under [data].")
            rows = table[members]
            if loaded.partial_response:
                rows = rows[columns.find_column(rows, response).notna()]
            kept = table.index.get_indexer(rows.index)
            used = [n for n in model._parsed.curve_names if n in loaded.curves]
            curves = {
                n: curves_of_rows(table, n, loaded.curves, False)[kept]
                if loaded.curves[n].ids is None
                else curves_of_rows(rows, n, loaded.curves, False)
                for n in used
            }
            yield name, model, group, rows, curves


def _scenario_table(
    study: StudyFile, loaded: Loaded, name: str, fit: Fit, group: dict[str, Any]
) -> pd.DataFrame:
    scenarios, response = crossed(fit._state, study.scenarios), fit._state.data.response_name
    result = fit.quantiles(scenarios.rows, curves=scenarios.curves, **study.quantiles)
    if loaded.truth is not None:
        truth = loaded.truth(
            response, scenarios.rows.assign(**group), scenarios.curves, result.tau.to_numpy()
        )
        if truth is not None:
            result["truth"] = ("row", "tau"), truth
    values = result.to_dataframe().reset_index("tau")[
        ["tau", *result, "extrapolated", "outside_training"]
    ]
    labels = scenarios.labels.assign(**group)
    if clash := {"analysis", "response", *values}.intersection(labels):
        raise OptionError(f"The study's tables use the name {listing(clash)}. Rename that column.")
    table = labels.join(values).assign(analysis=name, response=response)
    table = table[["analysis", "response", *group, *scenarios.labels, *values]]
    table.attrs["varied"] = list(scenarios.labels)
    return table


def _contents(result: StudyResult, study: StudyFile, loaded: Loaded) -> Iterator[tuple[str, bytes]]:
    """Each output's place in the folder, and its bytes."""
    from bayes_cq.page.content import report_page
    from bayes_cq.plots.scenarios import scenario_figure
    from bayes_cq.plots.style import png

    yield "quantiles.csv", csv_text(result.quantiles).encode()
    for response, stem in _file_names(result.quantiles.attrs["titles"]["responses"]).items():
        yield f"{stem}.png", png(scenario_figure(result.quantiles, response), 110)
    for name, stem in _file_names(result.fits).items():
        fit, own = result.fits[name], result.quantiles[result.quantiles.analysis == name]
        place, title = (
            ("", study.title) if len(result.fits) == 1 else (f"{stem}/", f"{study.title}: {name}")
        )
        yield f"{place}fit.nc", storage.file_content(fit)
        yield (
            f"{place}terms.csv",
            csv_text(fit.summary().join(fit.test_effects()).reset_index()).encode(),
        )
        yield f"{place}effects.csv", csv_text(fit.effect_table()).encode()
        yield (
            f"{place}report.html",
            report_page(fit.model._specification, fit._state, title, loaded.note, own),
        )


def _write(contents: Iterable[tuple[str, bytes]], out: Path, inputs: list[Path]) -> None:
    """All outputs are made before any is written, so that a stop never mixes old and new."""
    files = {out / name: content for name, content in contents}
    for path in files:
        if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
            raise OptionError(
                f"The study would write over its own input, {path}. Choose another folder."
            )
    for folder in dict.fromkeys(path.parent for path in files):
        make_folder(folder)
    write_files(files)


def _file_names(names: Mapping[str, Any]) -> dict[str, str]:
    """A safe and distinct file name for each of the users' names."""
    stems = [re.sub(r"\W+", "_", name).strip("_")[:80] for name in names]
    if "" in stems or len({stem.casefold() for stem in stems}) < len(stems):
        stems = [f"{number}_{stem}" for number, stem in enumerate(stems, 1)]
    return dict(zip(names, stems, strict=True))
