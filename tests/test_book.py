"""The site that `make book` builds, and the links between pages wherever they are read."""

import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

import mistune
import nbformat
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

import pgdpo_lib as pg
from pgdpo_lib.reproduce import cli

ROOT = Path(__file__).parents[1]
BOOK = ROOT / "outputs" / "book"
READMES = [ROOT / folder / "README.md" for folder in (".", "pgdpo_lib", "params", "outputs")]
API = ROOT / "pgdpo_lib" / "api.rst"
NOTEBOOKS = [source.with_suffix(".ipynb") for source in sorted(ROOT.glob("notebooks/*.py"))]
MARKDOWN = mistune.create_markdown(escape=False, plugins=["table", "math"])


def parse(html):
    return BeautifulSoup(html, "html.parser")


def as_on_github(page):
    """The page's Markdown as HTML, with GitHub's name for each heading."""
    text = page.read_text("utf-8")
    if page.suffix == ".ipynb":
        cells = nbformat.reads(text, 4).cells
        text = "\n\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    html = parse(MARKDOWN(text))
    for heading in html.select("h1, h2, h3, h4, h5, h6") if page.suffix == ".md" else ():
        heading["id"] = re.sub(r"[^\w -]", "", heading.get_text().lower()).replace(" ", "-")
    return html


def broken_links(pages, folder):
    """Links that lead to no file within `folder`, or to no such anchor; and remote resources."""
    anchors = {path: {tag["id"] for tag in html.select("[id]")} for path, html in pages.items()}
    broken = []
    for path, html in pages.items():
        for tag in html.select("[href], [src], form[action]"):
            link = tag.get("href", tag.get("src", tag.get("action")))
            url = urlsplit(link)
            if url.scheme or url.netloc:
                works = tag.name == "a" or url.scheme == "data"
            else:
                target = (path.parent / unquote(url.path)).resolve() if url.path else path
                works = target.is_file() and target.is_relative_to(folder)
                works &= unquote(url.fragment) in {"", *anchors.get(target, ())}
            if not works:
                broken.append(f"{path.relative_to(folder)}: {link}")
    return broken


def test_the_search_for_broken_links_finds_every_kind(tmp_path):
    (folder := tmp_path / "copy").mkdir()
    (tmp_path / "outside.md").touch()
    bad = ["gone.md", "page.md#gone", "#A-b_c", "../outside.md"]
    good = ["page.md", "page.md#a-b_c", "#a-b_c", "https://example.org"]
    links = " ".join(f"[text]({link})" for link in bad + good)
    page = folder / "page.md"
    page.write_text(f"# A `b_c`?\n\n{links} ![](//example.org/a.png) `[f](code)` $[a](b)$")
    found = broken_links({page: as_on_github(page)}, folder)
    assert found == [f"page.md: {link}" for link in [*bad, "//example.org/a.png"]]


def test_links_work_in_the_checkout():
    assert not broken_links({page: as_on_github(page) for page in READMES + NOTEBOOKS}, ROOT)


def test_links_work_in_a_copy_of_the_notebooks(tmp_path):
    assert cli.main(["notebooks", str(tmp_path)]) == 0
    pages = [*tmp_path.rglob("*.ipynb"), *tmp_path.rglob("*.md")]
    assert {page.name for page in NOTEBOOKS} < {page.name for page in pages}
    assert not broken_links({page: as_on_github(page) for page in pages}, tmp_path)


def page_of(source):
    return BOOK / source.relative_to(ROOT).with_suffix(".html")


@pytest.fixture(scope="module")
def book():
    if not BOOK.is_dir():
        pytest.skip("there is no book: `make test` or `make book` builds it")
    return {page: parse(page.read_text("utf-8")) for page in BOOK.rglob("*.html")}


@pytest.mark.slow
def test_the_book_lists_and_indexes_every_page_in_order(book):
    pages = [page_of(source) for source in (*NOTEBOOKS, API, *READMES[1:])]
    listed = book[BOOK / "README.html"].select(".bd-docs-nav .caption + ul a")
    assert [BOOK / link["href"] for link in listed] == pages
    index = (BOOK / "searchindex.js").read_text("utf-8")
    assert all(f'"{page.relative_to(BOOK).with_suffix("").as_posix()}"' in index for page in pages)


@pytest.mark.slow
@pytest.mark.parametrize("source", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_page_has_its_figures_and_answers_and_no_raw_maths(book, source):
    text, article = source.read_text("utf-8"), book[page_of(source)].article
    assert len(article.select(".cell_output img")) == text.count('"image/png":')
    assert len(article.select("section > details > summary")) == text.count("<summary>")
    prose = parse(str(article))
    for tag in prose.select(".math, .cell, pre, code"):
        tag.extract()
    assert not re.findall(r".*(?:\$|```).*", prose.get_text())


@pytest.mark.slow
def test_the_reference_has_every_public_name_with_its_arguments(book):
    page = book[page_of(API)]
    assert {f"pgdpo_lib.{name}" for name in dir(pg)} <= {tag["id"] for tag in page.select("dt[id]")}
    entry = page.find(id="pgdpo_lib.Market").parent
    assert "(n, n), of returns, a year" in entry.select_one(".field-list").get_text()


@pytest.mark.slow
def test_the_book_needs_nothing_outside_itself(book):
    pages = {page: html for page, html in book.items() if "_static" not in page.parts}
    assert BOOK / "index.html" in pages and not broken_links(pages, BOOK)
    for sheet in BOOK.rglob("*.css"):
        assert not re.search(r"(url\(|@import)\s*['\"]?(https?:)?//", sheet.read_text("utf-8"))
    for file in filter(Path.is_file, BOOK.rglob("*")):
        assert not [path for path in (ROOT, sys.prefix) if f"{path}/".encode() in file.read_bytes()]


@pytest.mark.slow
def test_a_new_notebook_gets_a_page_and_a_broken_link_stops_the_build(tmp_path):
    pytest.importorskip("myst_nb", reason="`make book` installs it")
    for readme in READMES:
        page = tmp_path / readme.relative_to(ROOT)
        page.parent.mkdir(exist_ok=True)
        page.write_text("# A page\n")
    equation = r"\begin{aligned} a \\ b \end{aligned} \tag{a}"
    answer = f"<details>\n<summary>Answer</summary>\n\n$$\n{equation}\n$$\n\n</details>"
    cells = [
        new_markdown_cell("# New\n\n[gone](gone.ipynb)"),
        new_code_cell("1 / 0", outputs=[new_output("stream", text="$1 or $2")]),
        new_markdown_cell(answer),
    ]
    notebook = new_notebook(cells=cells, metadata={"language_info": {"name": "python"}})
    (tmp_path / "notebooks").mkdir()
    for name in ("99_new", "out"):
        nbformat.write(notebook, tmp_path / "notebooks" / f"{name}.ipynb")

    site = tmp_path / "outputs" / "cache" / "html"
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "-c", ROOT / ".book", tmp_path, site]
    built = subprocess.run(command, capture_output=True, text=True)
    (warning,) = built.stderr.splitlines()
    assert built.returncode and "gone.ipynb" in warning
    (page,) = site.glob("notebooks/*.html")
    html = parse(page.read_text("utf-8"))
    assert [tag.get_text().strip() for tag in html.select(".math")] == [rf"\[{equation}\]"]
    assert html.select("details .math") and "$1 or $2" in html.select_one(".output").get_text()
    assert html.select_one(".bd-docs-nav .caption").get_text() == "Past the paper"
