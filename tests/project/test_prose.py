"""The static half of the check on numbers in prose; nbval runs the other half."""

from dataclasses import replace
from itertools import pairwise

import pytest

from tools.chapters import all_notebooks
from tools.ties import Passage, Tie, page_text, passages

pytestmark = pytest.mark.prose
each_notebook = pytest.mark.parametrize(
    "path", all_notebooks(), ids=lambda path: path.stem
)


def rewritten(passage, *edits):
    text = passage.text
    for place, new in sorted(edits, key=lambda edit: -edit[0].start):
        text = text[: place.start] + new + text[place.stop :]
    return replace(passage, text=text)


def is_caught(passage):
    return next(passage.problems(), None) is not None


@each_notebook
def test_every_number_is_tied_where_it_stands(path):
    assert [problem for p in passages(path) for problem in p.problems()] == []


@each_notebook
def test_altering_any_one_number_is_caught(path):
    tried = 0
    for passage in passages(path):
        for place in {*passage.numbers(), *passage.tied()}:
            old = passage.text[place.start : place.stop]
            digits = [i for i, character in enumerate(old) if character.isdigit()]
            new = "many"
            if digits:
                last = digits[-1]
                new = old[:last] + str((int(old[last]) + 1) % 10) + old[last + 1 :]
            assert is_caught(rewritten(passage, (place, new))), (passage.where, old)
            tried += 1
    assert tried or path.stem == "recipes"  # which quotes no result


@each_notebook
def test_swapping_neighbouring_numbers_is_caught(path):
    for passage in passages(path):
        places = sorted(set(passage.tied()), key=lambda place: place.start)
        for here, there in pairwise(places):
            first, second = (passage.text[p.start : p.stop] for p in (here, there))
            swapped = rewritten(passage, (here, second), (there, first))
            assert first == second or is_caught(swapped), (passage.where, first, second)


@pytest.mark.parametrize(
    ("text", "phrase", "sound"),
    [
        ("The SD is 0.25.", "SD is [0.25]", True),
        ("The SD is 0.251.", "SD is [0.25]", False),
        ("We find 10.25 for it.", "[0.25] for it", False),
        ("We find -0.25 for it.", "[0.25] for it", False),
        ("The SD is 0.25, or 0.3.", "SD is [0.25]", False),
        ("The SD is 0.25. The SD is 0.25.", "SD is [0.25]", False),
        ("The SD is 0.25.", "[0.25]", False),
        ("It wins in 11 of the 13 strains.", "of the [13] strains", False),
        ("A 95% interval in Section 5.2 is above 0.98.", "is above [>0.98]", True),
        ("It covers 95% of 20 units.", "of [20] units", False),
    ],
)
def test_what_counts_as_tied(text, phrase, sound):
    assert is_caught(Passage("here", text, [Tie(phrase, True)])) != sound


@pytest.mark.parametrize("page", ["README.md", "book/appendix/scoreboard.md"])
def test_a_summary_pages_findings_are_tied_to_the_chapters(page):
    ties = [
        t
        for path in all_notebooks()
        for p in passages(path)
        if p.where == page
        for t in p.ties
    ]
    assert list(Passage(page, page_text(page), ties).problems()) == []
