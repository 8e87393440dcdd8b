"""``bayes-cq fit``: fit a formula to a table, and save the fit."""

import argparse
from dataclasses import fields, replace
from typing import Any

from bayes_cq.api.model import Model
from bayes_cq.cli.inputs import add_input_options, files_of, refuse_overwriting
from bayes_cq.data.row_options import COLUMN_OPTIONS, names_of_columns
from bayes_cq.data.weights import WEIGHT_TYPES
from bayes_cq.specification.links import LINKS
from bayes_cq.specification.sampling import METHODS, SAMPLERS
from bayes_cq.specification.specification import LIKELIHOODS, SHAPES, Y_PENALTIES
from bayes_cq.support.errors import OptionError

_MODEL_OPTIONS = [field.name for field in fields(Model)[1:]]
_SHRINK: dict[str, Any] = {"auto": "auto", "true": True, "false": False}
_ENGINE_OPTIONS = ("method", "draws", "tune", "chains", "cores", "target_accept", "sampler")


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", metavar="DATA", help="a table of any ordinary kind, or - for standard input"
    )
    parser.add_argument("--formula", required=True, help="such as 'intake ~ young + ff(temp)'")
    parser.add_argument("--out", required=True, metavar="FIT", help="the netCDF file to write")
    parser.add_argument("--weights", metavar="COLUMN", help="subjects that each row stands for")
    parser.add_argument(
        "--weight-type", choices=WEIGHT_TYPES, default="frequency", help="default: frequency"
    )
    parser.add_argument("--censored", metavar="COLUMN", help="left, none or right, or -1, 0 or 1")
    parser.add_argument("--upper", metavar="COLUMN", help="the top of the response's interval")
    parser.add_argument(
        "--event", metavar="COLUMN", help="1 where a survival time ended in the event"
    )
    parser.add_argument(
        "--entry", metavar="COLUMN", help="when each subject came under observation"
    )
    parser.add_argument(
        "--cluster",
        metavar="COLUMN",
        action="append",
        help="labels of groups of dependent rows; repeat it for crossed ones",
    )
    parser.add_argument(
        "--missing",
        choices=["error", "drop"],
        default="error",
        help="what to do with incomplete rows (default: error)",
    )
    parser.add_argument("--series", metavar="COLUMN", help="with --time, what tells series apart")
    parser.add_argument("--seed", type=int, default=0, help="seed of the draws (default: 0)")
    parser.add_argument("--draws", type=int, default=1000, help="posterior draws (default: 1000)")
    parser.add_argument("--method", choices=METHODS, default="eb", help="default: eb")
    nuts = parser.add_argument_group("with --method nuts")
    nuts.add_argument("--tune", type=int, help="tuning steps in each chain (default: 300)")
    nuts.add_argument("--chains", type=int, help="default: 4")
    nuts.add_argument("--cores", type=int, help="default: all")
    nuts.add_argument(
        "--target-accept", type=float, metavar="RATE", help="default: 0.95, then 0.99"
    )
    nuts.add_argument("--sampler", choices=SAMPLERS, help="default: nutpie")
    model = parser.add_argument_group("model")
    model.add_argument("--link", choices=list(LINKS), help="default: logit")
    model.add_argument(
        "--spread", metavar="TERMS", help="auto (the default), none, or terms such as 'x + ff(w)'"
    )
    model.add_argument("--tails", metavar="TERMS", help="auto (the default), none, or terms")
    model.add_argument(
        "--shrink",
        choices=list(_SHRINK),
        type=str.lower,
        help="whether unclear effects are drawn toward zero; auto, the default, does that only "
        "to the terms of a dot",
    )
    model.add_argument("--shape", choices=SHAPES, help="default: auto")
    model.add_argument(
        "--likelihood",
        choices=LIKELIHOODS,
        help="default: auto, exact with groups, censoring or spectra",
    )
    model.add_argument(
        "--bounds",
        nargs=2,
        type=_bound,
        metavar=("LOW", "HIGH"),
        help="the response's support; 'none' for no limit",
    )
    model.add_argument("--y-penalty", choices=list(Y_PENALTIES), help="default: slope")
    model.add_argument("--learning-rate", type=_rate, metavar="RATE", help="default: auto")
    model.add_argument(
        "--paper", action="store_true", help="the paper's settings, whose bands are too narrow"
    )
    add_input_options(parser)


def _rate(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _bound(text: str) -> float | None:
    return None if text.lower() == "none" else float(text)


def run(options: argparse.Namespace) -> None:
    given = {name: getattr(options, name, None) for name in _MODEL_OPTIONS}
    changes = {name: value for name, value in given.items() if value is not None}
    model = (Model.paper if options.paper else Model)(options.formula, **changes)
    if options.shrink:
        model = replace(model, prior=replace(model.prior, shrink=_SHRINK[options.shrink]))
    refuse_overwriting(options.out, options.data, options.log, options.curves)
    if options.id and not options.time:
        raise OptionError("A long table needs --time as well as --id.")

    formula = model._parsed
    named = {name: getattr(options, name) for name in COLUMN_OPTIONS}
    files = files_of(options.data, options)
    # With nothing to match readings to subjects, the rows themselves are in time.
    if options.id or options.day or options.log:
        named["time"] = None
    else:
        files = replace(files, time=None)
    scalars = [*formula.response_names, *formula.scalar_names, *names_of_columns(named.values())]
    table, curves = files.subjects(scalars, formula.curve_names)
    fit = model.fit(
        table,
        curves=curves,
        weight_type=options.weight_type,
        seed=options.seed,
        missing=options.missing,
        **named,
        **{name: getattr(options, name) for name in _ENGINE_OPTIONS},
    )
    fit.save(options.out)
    print(fit)
