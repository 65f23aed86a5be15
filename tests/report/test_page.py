import hashlib
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
from conftest import quick_fit

import bayesrel as br

HOSTILE = "<script>document.title='run'</script><img src=x> $\\bad$"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def test_report_in_chromium(cli, write, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser:
        assert not os.environ.get("BAYESREL_CI"), "CI must have Chromium"
        pytest.skip("Chromium is not installed")
    write(br.datasets.path("jute").read_text())
    analysis = write(
        f"data = 'data.csv'\nstress = 20\npart = 'J-1'\ntitle = '''{HOSTILE}'''\nread = {{unit = '''{HOSTILE}'''}}",
        "a.toml",
    )
    assert (
        cli("report", analysis, "--out", tmp_path / "r.html", "--seed", 7, "--target", 0.9, "--approved-by", HOSTILE)[0]
        == 0
    )
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync"
    ).split()
    flags += [f"--user-data-dir={tmp_path / 'profile'}", *(["--no-sandbox"] if os.geteuid() == 0 else [])]

    def rendered(url):
        return Page(
            subprocess.run(
                [browser, *flags, "--dump-dom", url], capture_output=True, text=True, timeout=120, check=True
            ).stdout
        )

    page = rendered((tmp_path / "r.html").as_uri())
    sections = [a["id"] for tag, a in page.tags if tag == "section"]
    assert sections == "answer figures checks families plots model data record appendix".split()
    assert not [tag for tag, _ in page.tags if tag in ("script", "link", "iframe")]
    assert [a["src"][:22] for tag, a in page.tags if tag == "img"] == ["data:image/png;base64,"] * 2
    assert page.text.count(HOSTILE) >= 5
    expected = quick_fit(br.read_analysis(analysis), random_seed=7)
    opening, estimates, *_ = expected.text(0.9, verbose=True).split("\n\n")
    assert all(
        text in page.text
        for text in (
            *(line[21:] for line in f"{opening}\n{estimates}".splitlines()[1:] if not line.startswith("Warning")),
            "Verdict: met",
            "assumed tails, not within the data",
            "pymc 6",
            "Part: J-1",
            "Prepared by",
        )
    )
    assert all(check.name in page.text for check in expected.checks)
    for file in (analysis, tmp_path / "data.csv"):
        assert hashlib.sha256(file.read_bytes()).hexdigest() in page.text
    assert f"bayesrel report {analysis} --out" in page.text

    # A copy with a probe in it shows that the images decode and that nothing spills sideways.
    probe = (
        "<script>onload = () => document.body.append(`probe ${[...document.images].filter(i => "
        "i.naturalWidth).length} ${[document.documentElement, ...document.querySelectorAll('.scroll')].every(e => "
        "e.scrollWidth <= e.clientWidth)}`)</script>"
    )
    copy = write(re.sub("<meta http-equiv[^>]*>", "", (tmp_path / "r.html").read_text()) + probe, "probe.html")
    assert "probe 2 true" in rendered(copy.as_uri()).text


def test_diagnostics_add_the_other_methods_and_the_chains(jute_fit, tmp_path, reports_without_rivals):
    pages = {}
    for diagnostics in (False, True):
        checked = br.write_report(jute_fit, tmp_path / "r.html", diagnostics=diagnostics)
        pages[diagnostics] = Page((tmp_path / "r.html").read_text(encoding="utf-8"))
        assert checked.table.loc["importance", "verdict"] == "agrees"
        assert ("lindley" in checked.estimates) == ("diagnostics=True" in pages[diagnostics].text) == diagnostics
    usual, whole = (sum(tag == "img" for tag, _ in page.tags) for page in pages.values())
    assert whole == usual + 2
