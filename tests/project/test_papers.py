"""The lists of each paper's tables, figures and examples."""

import re
from dataclasses import replace

import pytest

import hierbayes as hb
from tools.chapters import read
from tools.papers import PAPERS, add_labels, items

each_paper = pytest.mark.parametrize("paper", PAPERS)
# How many tables and figures each paper has, counted in the papers.
PRINTED = {
    "casella_1992": (5, 3),
    "kass_steffey_1989": (4, 0),
    "achcar_1994": (4, 5),
    "hsu_1995": (2, 3),
    "gelfand_1990": (5, 11),
}


@each_paper
def test_every_table_and_figure_is_listed_in_order(paper):
    names = " ".join(item.item for item in items(paper))
    for word, count in zip(("Table", "Figure"), PRINTED[paper], strict=True):
        numbers = [int(x) for x in re.findall(rf"{word} (\d+)", names)]
        assert numbers == list(range(1, count + 1))


@each_paper
def test_every_row_of_the_ledger_belongs_to_an_item(paper):
    listed = {location for item in items(paper) for location in item.locations}
    assert listed == {entry.location for entry in hb.Ledger(paper).entries.values()}


@each_paper
def test_every_item_has_a_verdict_and_is_in_its_chapter(paper):
    for item in items(paper):
        assert item.verdict(), item
        item.find(read(item.page))
        assert item.data in ("", *hb.list_datasets())


def test_a_label_goes_just_before_its_table():
    second, third = (x for x in items("kass_steffey_1989") if "ten cities" in x.subject)
    notebook = read(second.page)
    add_labels(second.page, notebook)
    for item in (second, third):
        assert notebook.cells[item.find(notebook) - 1].source == f"({item.label})=\n"
    assert second.find(notebook) < third.find(notebook)


@pytest.mark.parametrize("kind", ["table", "figure"])
def test_a_version_that_has_gone_is_named(kind):
    item = replace(items("hsu_1995")[2], kind=kind, key="no-such-thing")
    with pytest.raises(LookupError, match=r"hsu_1995\.csv, Table 1"):
        item.find(read(item.page))
