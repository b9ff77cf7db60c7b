"""Whether a reader finds things: the start, a paper's tables, a term, data, a chapter."""

from functools import cache

import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import expect

import hierbayes as hb
from tools.chapters import ROOT, all_notebooks
from tools.papers import PAPERS, items
from tools.terms import definitions

SITE = ROOT / "_build" / "html"
CHAPTER = "book/opening/pooling.html"


@cache
def article(file):
    return BeautifulSoup(file.read_text("utf-8"), "html.parser").article


@pytest.mark.parametrize(("width", "height"), [(1280, 720), (390, 720)])
def test_the_first_screen_has_the_subject_the_start_and_the_slider(
    visit, width, height
):
    page = visit("book/index.html", width, height)
    for thing in (
        page.get_by_text("textbook on Bayesian"),
        page.locator("article").get_by_role("link", name="Chapter 1", exact=True),
        page.locator(".hb-slider"),
    ):
        expect(thing).to_be_in_viewport(ratio=0.99)


@pytest.mark.parametrize("paper", PAPERS)
def test_a_papers_links_lead_to_what_they_name(paper):
    for name in ("index", "appendix/scoreboard"):
        assert article(SITE / f"book/{name}.html").select(f'a[href$="{paper}.html"]')
    rows = article(SITE / f"book/papers/{paper}.html").table.tbody.find_all("tr")
    for item, row in zip(items(paper), rows, strict=True):
        name, ours, verdict = row.find_all("td")
        assert name.text.startswith(item.item) and verdict.text.strip()
        file, anchor = ours.a["href"].split("#")
        assert file == f"../{item.chapter}.html"
        target = article(SITE / "book" / f"{item.chapter}.html").find(id=anchor)
        if target.name == "span":  # a second label on one cell
            target = target.parent
        if item.kind == "table":
            text = target.select_one(".cell_output table").text.lower()
            assert all(word in text for word in item.key.lower().split()), item
        elif item.kind == "figure":
            assert target.name == "figure"
        elif item.kind == "ledger":
            assert target.find(id=f"{paper}.{item.entries[0].id}"), item


@pytest.mark.parametrize("width", [1280, 390])
@pytest.mark.parametrize(
    ("paper", "row", "link", "thing"),
    [
        ("kass_steffey_1989", "Table 2.", "Table in", ":target .cell_output thead"),
        ("kass_steffey_1989", "Table 3.", "differ", "tr:target td:first-child"),
        ("gelfand_1990", "Figure 6.", "Fig.", ":target img"),
        ("casella_1992", "Section 4.2.", "Ledger in", ":target .ledger thead"),
    ],
)
def test_the_target_is_open_and_in_view(visit, width, paper, row, link, thing):
    page = visit(f"book/papers/{paper}.html", width)
    line = page.locator("tr", has=page.get_by_text(row, exact=True))
    with page.expect_navigation():
        line.get_by_role("link", name=link).click()
    page.wait_for_function("window.ready")
    box = page.locator(thing).first.bounding_box()
    header = page.locator(".bd-header-article").bounding_box()
    assert header["y"] + header["height"] <= box["y"] < 500


@pytest.mark.parametrize("way", ["hover", "click", "tap", "keyboard"])
def test_a_term_is_defined_in_place(visit, way):
    page = visit(CHAPTER, 390 if way == "tap" else 1280, has_touch=way == "tap")
    term = page.locator('article a[href*="#term-Exchangeab"]').first
    term.scroll_into_view_if_needed()
    if way == "keyboard":
        term.press("Enter")
    else:
        getattr(term, way)()
    card = page.locator("#definition")
    expect(card).to_be_in_viewport(ratio=0.99)
    entry = article(SITE / "book/appendix/glossary.html").select_one(
        '[id^="term-Exchangeab"] ~ dd'
    )
    expect(card).to_contain_text(entry.text.strip()[:20])
    assert page.url.endswith(CHAPTER)
    if way == "tap":
        page.touchscreen.tap(3, 400)
    else:
        page.keyboard.press("Escape")
    expect(card).to_be_hidden()


def test_every_glossary_entry_leads_to_a_chapter():
    found = definitions((SITE / "book/appendix/glossary.html").read_text("utf-8"))
    assert found and [x["name"] for x in found.values() if not x["home"]] == []


def test_every_data_set_leads_to_a_page_that_loads_it_and_can_be_downloaded():
    folder = SITE / "book" / "appendix"
    sources = [path.read_text("utf-8") for path in all_notebooks()]
    for name in hb.list_datasets():
        label = "data-" + name.replace("_", "-")
        entry = article(folder / "data.html").find(id=label).parent
        file = folder / entry.select_one('a[href$=".csv"]')["href"]
        assert file.read_bytes() == (ROOT / "data" / f"{name}.csv").read_bytes()
        if "No chapter uses it" in entry.text:
            assert not any(f'load(\\"{name}\\"' in source for source in sources), name
            continue
        user = entry.select_one("a.internal:not(.download)")["href"].split("#")[0]
        assert f'load("{name}"' in article((folder / user).resolve()).text, name


def test_the_library_reference_opens_with_all_its_names():
    reference = article(SITE / "book/appendix/library.html")
    listed = [link["href"] for link in reference.table.select("td:first-child a")]
    names = reference.select("section > dl.py > dt")
    assert names and listed == [f"#{name['id']}" for name in names]
    assert reference.table.find_parent("section") is reference.section


@pytest.mark.parametrize(
    ("query", "chapter"),
    [("Gibbs", "variance_components"), ("Metropolis", "metropolis")],
)
def test_a_search_puts_the_teaching_chapter_first(visit, query, chapter):
    page = visit(f"search.html?q={query}")
    assert f"/{chapter}.html" in page.locator("ul.search a").first.get_attribute("href")


@pytest.mark.parametrize("width", [1280, 390])
def test_headings_outweigh_what_is_under_them(visit, width):
    page = visit("book/gibbs/variance_components.html", width)
    sizes, weights = zip(
        *(
            page.locator(f"article {tag}").first.evaluate(
                "e => ['fontSize', 'fontWeight'].map("
                "name => parseFloat(getComputedStyle(e)[name]))"
            )
            for tag in ("h1", "h2", "h3", "p > strong")
        ),
        strict=True,
    )
    assert sizes[0] > sizes[1] > sizes[2] > sizes[3]
    assert weights[0] >= weights[1] >= weights[2] >= weights[3]
