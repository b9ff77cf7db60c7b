"""Step through every deck in Chromium, and hold it to its chapter's source."""

import re

import pytest
from playwright.sync_api import expect

from tools.chapters import ROOT, read, title
from tools.contents import letters, pieces
from tools.numbering import chapter_numbers, figure_of

SITE = ROOT / "_build" / "html"
PROBLEMS = """() => {
  const slide = document.querySelector(".shown");
  const problems = [];
  if (slide.scrollHeight > slide.clientHeight + 1) problems.push("too tall");
  if (slide.scrollWidth > slide.clientWidth + 1) problems.push("too wide");
  if (slide.querySelector("mjx-merror, .math:not(:has(mjx-container))"))
    problems.push("bad maths");
  const picture = slide.querySelector("img, svg");
  if (picture?.naturalWidth === 0) problems.push("broken image");
  if (picture?.getBoundingClientRect().height < 0.45 * innerHeight)
    problems.push("small figure");
  if (parseFloat(getComputedStyle(slide).fontSize) < 18) problems.push("small text");
  return problems.map(problem => `${location.hash}: ${problem}`);
}"""


def address(chapter):
    return (SITE / chapter.relative_to(ROOT)).with_name(f"{chapter.stem}-slides.html")


@pytest.fixture(scope="module")
def page(browser):
    """A projector with no network. The decks are opened from their files."""
    page = browser.new_page(viewport={"width": 1280, "height": 720}, offline=True)
    yield page
    page.close()


def open_deck(page, chapter):
    page.goto("about:blank")
    page.goto(address(chapter).as_uri())
    page.evaluate("MathJax.startup.promise.then(() => null)")


def lesson(chapter):
    for cell in read(chapter).cells:
        if "## What to take away" in cell.source:
            break
        yield cell


def takeaways(chapter):
    inside = False
    for piece in pieces(chapter):
        if piece.kind == "heading":
            inside = piece.runs == ("What to take away",)
        elif inside and piece.kind == "paragraph":
            yield piece


@pytest.mark.parametrize("chapter", chapter_numbers(), ids=lambda path: path.stem)
def test_a_deck_has_its_chapters_question_figures_and_takeaways(page, chapter):
    deck = address(chapter)
    assert f'href="{deck.name}"' in deck.with_stem(chapter.stem).read_text("utf-8")
    failures = []
    page.on("pageerror", lambda error: failures.append(str(error)))
    page.on("requestfailed", lambda request: failures.append(request.url))
    open_deck(page, chapter)
    texts, moved = [], 0
    for _ in range(page.locator("main > section").count()):
        failures += page.evaluate(PROBLEMS)
        texts.append(letters(page.inner_text(".shown")))
        if page.locator(".shown input").count():
            page.keyboard.press("ArrowUp")
            before = page.inner_html(".shown [role=img]")
            page.keyboard.press("ArrowDown")
            moved += page.inner_html(".shown [role=img]") != before
        page.keyboard.press("ArrowRight")
    assert failures == []

    opening = next(x for x in pieces(chapter) if x.kind == "paragraph" and x.runs)
    assert letters(title(chapter)) in texts[0] and letters(opening.runs[0]) in texts[0]
    cells = [cell for cell in lesson(chapter) if figure_of(cell)]
    captions = [x for x in pieces(chapter) if x.kind == "caption"][: len(cells)]
    for caption, text in zip(captions, texts[1 : len(cells) + 1], strict=True):
        assert all(letters(run) in text for run in caption.runs)
    assert moved == sum("with a slider" in str(cell.outputs) for cell in cells)
    points = [run for point in takeaways(chapter) for run in point.runs]
    assert points and all(
        letters(x) in "".join(texts[len(cells) + 1 :]) for x in points
    )
    for link in re.findall(r'<a [^>]*href="(?!http)([^"#]*)', deck.read_text("utf-8")):
        assert (deck.parent / link).is_file(), link


def test_a_focused_slider_keeps_its_arrows_and_the_deck_still_steps(page):
    open_deck(page, next(iter(chapter_numbers())))
    place, slider = page.locator("#place"), page.locator(".shown input")
    for _ in range(page.locator("main > section").count()):
        if not slider.count():
            page.keyboard.press(" ")
    here = place.inner_text()
    slider.press("Home")
    slider.press("ArrowRight")
    assert (slider.input_value(), place.inner_text()) == ("1", here)
    page.keyboard.press("PageDown")
    assert place.inner_text() != here
    page.keyboard.press("ArrowLeft")
    page.reload()
    expect(place).to_have_text(here)
    slider.press("Escape")
    page.keyboard.press("End")
    expect(page.locator(".shown h2")).to_have_text("What to take away")
