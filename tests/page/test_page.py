import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import bayes_cq as cq
from bayes_cq.page.words import alike
from benchmarks.signals import spectra
from tests.helpers import shifted

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
INSPECT = """<script>addEventListener("load", () => { document.title = JSON.stringify({
  drawn: [...document.images].map(image => image.naturalWidth > 0),
  overflow: document.documentElement.scrollWidth - innerWidth,
  fetched: performance.getEntriesByType("resource").length,
  injected: document.querySelectorAll("u").length,
  sections: [...document.querySelectorAll("h2")].map(heading => heading.id),
  text: document.body.innerText,
})})</script>"""


def in_a_browser(page, width):
    page.write_text(page.read_text(encoding="utf-8") + INSPECT, encoding="utf-8")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        f"--disable-component-update --disable-sync --dump-dom --window-size={width},900"
    ).split()
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = [BROWSER, *flags, f"--user-data-dir={page.parent / 'profile'}", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
    return json.loads(html.unescape(re.search("<title>(.*?)</title>", dom, re.DOTALL)[1]))


@pytest.mark.skipif(BROWSER is None, reason="needs chromium on PATH")
@pytest.mark.parametrize("width", [500, 1200])
def test_the_page_shows_in_a_browser_and_keeps_names_as_text(width, tmp_path):
    name = "<u>$x$ & {{ y }}"
    data = shifted(g=["<u>a", "b"] * 100).rename(columns={"x": name})
    cq.Model(f"y ~ `{name}` + g").fit(data, seed=0, draws=100).report(tmp_path / "page.html")
    seen = in_a_browser(tmp_path / "page.html", width)
    assert seen["drawn"] == [True] * 7
    assert seen["overflow"] <= 0
    assert seen["fetched"] == seen["injected"] == 0
    assert (
        " ".join(seen["sections"]) == "findings effects bands model tests checks computation terms"
    )
    assert name in seen["text"]
    assert "g from <u>a to b" in seen["text"]


@pytest.mark.filterwarnings("ignore::bayes_cq.CalibrationWarning")
def test_misfit_and_narrow_bands_are_at_the_top(tmp_path):
    data = shifted(400).assign(y=lambda d: d.y + 3 * d.x**2)
    cq.Model("y ~ x", learning_rate=1).fit(data, draws=50).report(tmp_path / "page.html")
    top = (tmp_path / "page.html").read_text(encoding="utf-8").split("<h2")[0]
    assert "too narrow" in top
    assert "does not fit" in top


def test_a_model_with_no_terms(tmp_path):
    cq.Model("y ~ 1").fit(shifted(), draws=50).report(tmp_path / "page.html")
    assert 'id="tests"' not in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_an_estimate_and_its_band_have_the_same_decimals():
    assert alike([-0.0652, -0.138, 0.00764]) == ["−0.07", "−0.14", "0.01"]
    assert alike([6859.2, 6722.0, float("inf")]) == ["6,859", "6,722", "∞"]


def test_a_spectrums_finding_is_its_band_and_nothing_unused_is_explained(tmp_path):
    data = spectra(100, 100, np.random.default_rng(0))[0].assign(young=np.arange(100) % 2)
    cq.Model("y ~ young + ff(w)").fit(data, seed=0, draws=100).report(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.search(r"matter most clearly at [^<]*\b4[23]\b[^,<]*more y", text)
    assert "along the whole curve" not in text
    assert text.count("†") != 1
    assert "unclear for young from 0 to 1" in text
