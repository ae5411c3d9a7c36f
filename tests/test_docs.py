"""The manual's examples run and print what it shows, and its links lead somewhere."""

import re

import pytest
from matplotlib.figure import Figure

from tools.examples import FENCED, PAGES, PICTURES, ROOT, agree, describe, described, pictures, run

STALE = "differs from the manual. If that is meant, run `make examples` and read the text around it."


def name(page):
    return page.name


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).strip().lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_examples_run(page):
    outcome = run(page)
    blocks = zip(FENCED.findall(page.read_text(encoding="utf-8")), FENCED.findall(outcome.text), strict=True)
    for (_, shown), (_, found) in blocks:
        assert agree(shown, found), f"The output\n{found}{STALE}"
    for picture, figure in outcome.figures.items():
        assert agree(described(picture), describe(figure)), f"{picture} {STALE}"


def test_each_picture_is_shown_and_small():
    sizes = {picture.name: picture.stat().st_size for picture in PICTURES.iterdir()}
    assert sizes.keys() == {picture for page in PAGES for picture in pictures(page)}
    assert max(sizes.values()) < 50_000


@pytest.mark.parametrize(
    ("found", "is_same"),
    [
        ("bus 7:   1,208.6 $/h, 11 iterations in 1.25 s (portable)", True),
        ("bus 7: 1,208.7 $/h, 9 iterations in 0.02 s", False),
        ("bus 8: 1,208.5 $/h, 9 iterations in 0.02 s", False),
        ("bus 7: -1,208.5 $/h, 9 iterations in 0.02 s", False),
        ("bus 7: 1,208.5 MW, 9 iterations in 0.02 s", False),
    ],
)
def test_only_the_work_and_a_last_digit_may_differ(found, is_same):
    assert agree("bus 7: 1,208.5 $/h, 9 iterations in 0.02 s", found) == is_same


def test_stale_output_is_replaced(tmp_path):
    page = tmp_path / "page.md"
    text = "```python\nprint(6 * 7)\n```\n\n```text\n{}\n```\n"
    text += "```console\n$ opfpy pf valley.m | head -1\n{}\n```\n"
    page.write_text(text.format("41", "hill"))
    assert run(page).text == text.format("42", "valley: 8 buses, 6 generators, 11 branches")


@pytest.mark.parametrize("kind", ["plot", "bar", "fill_between"])
def test_a_picture_of_other_data_is_noticed(kind):
    figures = Figure(), Figure()
    for figure, height in zip(figures, (2.0, 2.2), strict=True):
        getattr(figure.subplots(), kind)([0, 1], [1.0, height])
    assert not agree(*map(describe, figures))


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


@pytest.mark.parametrize(
    ("term", "page"),
    [
        ("LMP", "results.md"),
        ("shadow price", "results.md"),
        ("SCOPF", "security.md"),
        ("contingency analysis", "power-flow.md"),
        ("tap changer", "problems.md"),
        ("redispatch", "problems.md"),
        ("time series", "time-series.md"),
    ],
)
def test_a_term_of_the_field_is_in_a_heading_of_its_page(term, page):
    """The site's search puts such pages first."""
    assert re.search(rf"^#+ .*\b{term}", prose(ROOT / "docs" / page), re.MULTILINE | re.IGNORECASE)
