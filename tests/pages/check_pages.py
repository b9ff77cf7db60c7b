"""Open every built page in Chromium. Run by `make check-pages`, after the build."""

import re
from functools import cache
from html import unescape
from urllib.parse import unquote, urlsplit

import pytest
from playwright.sync_api import expect

from tools.chapters import ROOT

SITE = ROOT / "_build" / "html"
PAGES = [
    f"{name}.html" for name in re.findall(r"book/\S+", (ROOT / "_toc.yml").read_text())
]
SMALL_PAGE = "book/papers/hsu_1995.html"
SCREENS = {"desktop": (1280, "light"), "phone": (390, "dark")}
# One worker opens every page at a phone's width, and so can add up their equations.
on_phone = pytest.mark.xdist_group("phone")
LONG_FRACTION = r'<div class="math">\[\frac{%s}{2}\]</div>' % ("x + " * 40)
STUCK_SLIDER = (
    '<div class="hb-slider"><div role="img"><svg></svg></div>'
    '<input type="range"><output>1</output></div>'
)
# Solutions are unfolded, and the page is given time to fit the equations in them.
UNFOLD = """async () => {
  for (const folded of document.querySelectorAll(".toggle-hidden"))
    folded.classList.remove("toggle-hidden");
  for (let frame = 0; frame < 3; frame++) await new Promise(requestAnimationFrame);
}"""
INSPECT = """() => {
  const LEAST_TEXT = 9.95;  // pixels, in a slider
  const all = selector => [...document.querySelectorAll(selector)];
  const article = document.querySelector("article").cloneNode(true);
  article.querySelectorAll("pre, code, svg, mjx-container, .cell_output table, .hierbayes")
    .forEach(node => node.remove());
  const problems = [
    ...all("mjx-merror, mjx-mtext[style*=red]").map(e => "bad maths: " + e.outerHTML),
    ...all(".math").filter(e => !e.querySelector("mjx-container"))
      .map(e => "unrendered maths: " + e.textContent),
    ...(article.textContent.match(/.{0,20}(\\$[^\\s\\d]|\\\\[a-zA-Z(]{2}).{0,20}/g) ?? [])
      .map(text => "raw TeX: " + text),
    ...all("img").filter(e => !e.naturalWidth).map(e => "broken image: " + e.src),
  ];
  if (document.documentElement.scrollWidth > innerWidth) problems.push("too wide");

  const equations = all("div.math mjx-math").map(math => {
    const [equation, box] = [math.closest("div.math"), math.parentElement];
    const fits = box.scrollWidth <= box.clientWidth + 1
      && box.getBoundingClientRect().right <= innerWidth;
    const name = equation.id || box.textContent;
    if (!box.clientWidth) problems.push("equation not shown: " + name);
    if (!fits && !getComputedStyle(equation, "::before").content.includes("Scroll"))
      problems.push("equation cut off without a sign: " + name);
    return fits;
  });
  for (const text of all(".hb-slider text")) {
    const size = Math.max(...[text, ...text.children].map(
      e => parseFloat(getComputedStyle(e).fontSize)));
    const {a, b} = text.getScreenCTM();
    if (size * Math.hypot(a, b) < LEAST_TEXT)
      problems.push("slider's text too small: " + text.textContent);
  }
  for (const link of all('article a[href*="glossary.html#term-"]'))
    if (!GLOSSARY[decodeURIComponent(link.hash.slice(1))]?.definition)
      problems.push("no definition: " + link.hash);
  return {problems, equations, links: all("a[href]").map(a => a.href)};
}"""


@cache
def anchors(file):
    return set(map(unescape, re.findall(r'\bid="([^"]+)"', file.read_text("utf-8"))))


def problems_of_slider(slider):
    """Move it from end to end by keyboard, and see the picture and the value change."""
    seen = []
    for key in ("Home", "ArrowRight", "End"):
        slider.locator("input").press(key)
        seen.append(
            (
                slider.locator("[role=img]").inner_html(),
                slider.locator("output").inner_text(),
            )
        )
    pictures, values = zip(*seen, strict=True)
    problems = []
    if pictures[0] == pictures[-1] or values[0] == values[1]:
        problems.append(f"slider does not move: {values}")
    if (
        slider.locator("svg").bounding_box()["width"]
        > slider.page.viewport_size["width"]
    ):
        problems.append("slider too wide")
    return problems


@cache
def examine(browser, origin, name, screen, extra=None):
    """What is wrong with a page, and whether each of its equations fits.

    ``extra`` is first added to the end of its article.
    """
    width, scheme = SCREENS[screen]
    page = browser.new_page(
        viewport={"width": width, "height": 900}, color_scheme=scheme
    )
    found = []

    def gate(route):
        url = route.request.url
        if not url.startswith(origin):
            found.append(f"request to another host: {url}")
            route.abort()
        elif extra and url == origin + name:
            html = (SITE / name).read_text("utf-8")
            body = html.replace("</article>", extra + "</article>")
            route.fulfill(body=body, content_type="text/html")
        else:
            route.continue_()

    page.route("**/*", gate)
    page.on("pageerror", lambda error: found.append(f"script error: {error}"))
    page.on("response", lambda r: r.status < 400 or found.append(f"missing: {r.url}"))
    page.add_init_script("addEventListener('typeset', () => window.ready = true)")
    page.goto(origin + name)
    page.wait_for_function("window.ready")
    page.evaluate(UNFOLD)
    report = page.evaluate(INSPECT)
    for slider in page.locator(".hb-slider").all():
        found += problems_of_slider(slider)
    page.close()
    for link in set(report["links"]):
        if link.startswith(origin):
            url = urlsplit(link)
            file = SITE / unquote(url.path[1:])
            fragment = unquote(url.fragment)
            if not file.is_file() or (fragment and fragment not in anchors(file)):
                found.append(f"broken link: {link}")
    return found + report["problems"], report["equations"]


@pytest.mark.parametrize("screen", ["desktop", pytest.param("phone", marks=on_phone)])
@pytest.mark.parametrize("name", PAGES)
def test_the_page_is_sound(browser, origin, name, screen):
    problems, _ = examine(browser, origin, name, screen)
    assert problems == []


@on_phone
def test_nine_equations_in_ten_fit_a_phone(browser, origin):
    fits = [x for name in PAGES for x in examine(browser, origin, name, "phone")[1]]
    print(f"{sum(fits)} of {len(fits)} displayed equations fit.")
    assert sum(fits) >= 0.9 * len(fits) > 100


def test_an_equation_that_cannot_fit_is_counted_and_has_its_sign(browser, origin):
    problems, fits = examine(browser, origin, SMALL_PAGE, "phone", LONG_FRACTION)
    assert (problems, fits) == ([], [False])


@pytest.mark.parametrize(
    ("fault", "report"),
    [
        (r'<span class="math">\(\frac{1\)</span>', "maths"),
        (r'<span class="math">\(\nosuchmacro\)</span>', "bad maths"),
        (r"<p>$\tau$</p>", "raw TeX"),
        ('<a href="hsu_1995.html#nowhere">x</a>', "broken link"),
        ('<img src="nothing.png">', "broken image"),
        (STUCK_SLIDER, "slider does not move"),
        (STUCK_SLIDER.replace("<svg>", '<svg><text font-size="7">1</text>'), "small"),
        (LONG_FRACTION + "<style>.math::before{content:none!important}</style>", "cut"),
        ('<a href="../appendix/glossary.html#term-none">x</a>', "no definition"),
        ("<script>nothing()</script>", "script error"),
        # The same test server under another name, and the request is never sent.
        ('<img src="{other}x.png">', "another host"),
    ],
)
def test_a_planted_fault_is_caught(browser, origin, fault, report):
    fault = fault.replace("{other}", origin.replace("127.0.0.1", "localhost"))
    found, _ = examine(browser, origin, SMALL_PAGE, "desktop", fault)
    assert any(report in problem for problem in found)


def test_the_contents_open_on_a_phone(browser, origin):
    page = browser.new_page(viewport={"width": SCREENS["phone"][0], "height": 900})
    page.goto(origin + "book/index.html")
    page.locator("button.primary-toggle:visible").click()
    expect(
        page.locator("dialog").get_by_role("link", name="Contributing")
    ).to_be_visible()


def test_a_slider_prints_as_a_still(browser, origin):
    page = browser.new_page()
    page.goto(origin + "book/index.html")
    page.emulate_media(media="print")
    expect(page.locator(".hb-slider svg")).to_be_visible()
    expect(page.locator(".hb-slider input")).to_be_hidden()
