"""Real data sets, each as a table with a row a subject and its curve in wide columns."""

from pathlib import Path

import pandas as pd

from bayes_cq.studies.datasets import electricity, meats

__all__ = ["bike", "electricity", "meats"]


def bike(path: Path) -> pd.DataFrame:
    """Capital Bikeshare's hourly table (Fanaee-T and Gama, 2013) as 731 days."""
    hours = pd.read_csv(path)
    summaries = {"casual": "sum", "workingday": "first", "yr": "first", "hum": "mean"}
    days = hours.groupby("dteday", sort=False).agg(summaries)
    return days.join(hours.pivot(index="dteday", columns="hr", values="temp").add_prefix("temp_"))
