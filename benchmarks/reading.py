"""The time to read a table, beside pandas when it is told the format; and a log's whole cost."""

import contextlib
import io
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_cq as cq
from bayes_cq.cli.app import main as command
from benchmarks.speed import in_turns, show

STAMPS = {"ISO": "%Y-%m-%d %H:%M:%S", "AM/PM": "%m/%d/%Y %I:%M:%S %p"}


def wide(rows: int) -> pd.DataFrame:
    readings = np.random.default_rng(0).normal(20, 3, (rows, 1440)).round(2)
    return pd.DataFrame(readings).add_prefix("temp_").assign(sow=[f"S{i}" for i in range(rows)])


def log(rows: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Subjects, and their readings: one a quarter of an hour, for a day each."""
    rng, day = np.random.default_rng(0), np.arange(rows) // 96
    level = rng.normal(size=day[-1] + 1)
    readings = {
        "sow": day,
        "time": pd.date_range("2000-01-01", periods=rows, freq="15min"),
        "temp": (20 + level[day] + rng.normal(size=rows)).round(2),
    }
    subjects = {"sow": np.unique(day), "intake": level + rng.normal(size=len(level))}
    return pd.DataFrame(subjects), pd.DataFrame(readings)


def told(path: Path, spelling: str) -> None:
    pd.to_datetime(pd.read_csv(path).time, format=spelling)


def main() -> None:
    warnings.simplefilter("ignore", cq.BayesCQWarning)
    times, whole = {}, []
    with tempfile.TemporaryDirectory() as folder:
        path, subjects = Path(folder) / "table.csv", Path(folder) / "subjects.csv"
        for rows in (200, 2000):
            for name, dialect in {"commas": {}, "semicolons": {"sep": ";", "decimal": ","}}.items():
                wide(rows).to_csv(path, index=False, **dialect)
                pair = partial(cq.read_table, path), partial(pd.read_csv, path, **dialect)
                times[f"{rows} × 1440, {name}"] = in_turns(*pair, turns=5)
        for rows in (10**5, 10**6):
            table, readings = log(rows)
            table.to_csv(subjects, index=False)
            for name, spelling in STAMPS.items():
                readings.to_csv(path, index=False, date_format=spelling)
                pair = partial(cq.read_table, path, dates="time"), partial(told, path, spelling)
                times[f"log of {rows:,}, {name}"] = in_turns(*pair, turns=3)
            flags = f"fit {subjects} --log {path} --id sow --time time"
            flags += f" --formula intake~ff(temp) --out {path}.nc"
            with contextlib.redirect_stdout(io.StringIO()):
                seconds = in_turns(partial(command, flags.split()), turns=3)[0]
            whole.append(
                {"rows": rows, "log to saved fit (s)": seconds, "µs a row": 1e6 * seconds / rows}
            )
    show([{"table": key, "ours (s)": a, "/ pandas": a / b} for key, (a, b) in times.items()])
    show(whole)


if __name__ == "__main__":
    main()
