"""The report in a real browser: one page of 2,000 cells, with a plot of each kind."""

import numpy as np
import pytest
from selenium.webdriver import Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

from batdl.cell import Cell
from batdl.decisions.advice import Spec
from batdl.forecast import Forecast
from batdl.plots import Bars, Heatmap, Histogram, Lines, Points, Scatter, Table
from batdl.preprocess.labels import Fade
from batdl.report.attention import forecast_alerts
from batdl.report.cells import CellTable, Earlier, Entry
from batdl.report.page import Page, write_page
from batdl.report.pictures import picture
from tests.report.reading import errors, find, texts

COUNT = 2000
MARKUP = '</script><img src=x onerror="window.ran=1"><a href="x">&amp; %{x} $y$</a><!--'
CHINESE = "电池-Ω-7"
X = np.arange(3.0)
PLOTS = [
    Lines("Lines", MARKUP, "y", {MARKUP: (X, X), "2": (X, X * np.nan), "1": (X, -X)}),
    Scatter("Scatter", "x", "y", {"a": Points(X + 1, X + 1, ["c5", "c1500", "c7"])}, parity=True),
    Histogram("Histogram", "x", "n", X),
    Bars("Bars", "x", {MARKUP: 1.0, "2020-01-01": -2.0}),
    Heatmap("Heatmap", ["a", "b"], ["1", "2", "3"], np.array([X, -X])),
]


def entry(index):
    """A cell at cycle 300 on a straight line to a life of 500 + index."""
    name = {1: MARKUP, 2: CHINESE}.get(index, f"c{index}")
    life, ages = 500.0 + index, np.arange(1, 301)
    cell = Cell(name, 1.0, {}, protocol=name if index < 3 else f"p{index % 40}")
    ahead = np.array([1, life, 1.1 * life])
    curve, low, high = (1 - 0.2 * ahead / (life * factor) for factor in (1, 0.9, 1.1))
    forecast = Forecast(
        name, 1.0, life, ahead, curve, None, 0.9 * life, 1.1 * life, low, high, age=300,
        drivers={MARKUP: np.log(1.25), "temperature": np.log(0.5)},
        out_of_domain=MARKUP if index in (1, 1700) else "",
    )  # fmt: skip
    return Entry(
        cell,
        Fade(ages, 1 - 0.2 * ages / life, 0.8, None),
        forecast,
        verdict=Spec(1000).judge([forecast])[0],
        earlier=[Earlier("2025-01-06", 200, life / 2, life / 3, life, "continue")],
    )


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    entries = [entry(index) for index in range(COUNT)]
    page = Page(
        MARKUP,
        MARKUP,
        simulated=False,
        alerts=forecast_alerts(entries),
        cells=CellTable(entries, 0.8, spec=1000),
        sections={"Plots": [*PLOTS, Table(MARKUP, [MARKUP], [[MARKUP]])]},
        notes={"Notes": [MARKUP]},
    )
    path = tmp_path_factory.mktemp("page") / "report.html"
    write_page(page, path)
    return path


@pytest.fixture(scope="module")
def opened(browser, report):
    browser.get(report.as_uri())
    return browser


@pytest.fixture
def page(opened):
    """The page with no filter. No test may leave an error in its console."""
    opened.execute_script(
        "search.value = ''; subset.value = 0; subset.dispatchEvent(new Event('change'))"
    )
    yield opened
    assert not errors(opened)


def names(page):
    return texts(page, "#cell-table tbody td:first-child")


def traces(page, plot):
    script = """return Object.fromEntries(document.getElementById(arguments[0]).data.map(
        (trace) => [trace.name, [[...trace.x], [...trace.y]]]))"""
    return page.execute_script(script, plot)


def test_it_opens_with_what_needs_attention_and_lists_those_cells(page):
    assert texts(page, "h2")[0] == "Needs attention"
    assert texts(page, ".alerts strong") == ["2 cells with a warning"]
    find(page, ".alerts button").click()
    assert sorted(names(page)) == [MARKUP, "c1700"]


def test_a_large_table_draws_few_rows_until_it_is_scrolled(page, report):
    assert len(names(page)) <= 200 and find(page, "#count").text == "2,000 of 2,000"
    before = len(names(page))
    page.execute_script("document.getElementById('cell-table').parentNode.scrollTop = 1e6")
    WebDriverWait(page, 20).until(lambda _: len(names(page)) > before)
    assert report.stat().st_size < 15e6


def test_the_table_sorts_all_its_rows_by_number(page):
    life = page.find_element("xpath", "//table[@id='cell-table']//button[.='Life']")
    life.click()
    life.click()
    assert names(page)[:2] == ["c1999", "c1998"]
    life.click()
    assert names(page)[:4] == ["c0", MARKUP, CHINESE, "c3"]


def test_a_cell_found_by_filter_shows_its_measurements_forecast_band_and_drivers(page):
    find(page, "#search").send_keys("C1500")
    assert names(page) == ["c1500"]
    assert "2,000 cycles (90% interval 1,800 – 2,200)" in find(page, "#cell-summary").text
    drawn = traces(page, "cell-plot")
    for name, life, ends in (
        ("measured", 2000, 1),
        ("forecast", 2000, 300),
        ("90% band", 2200, 300),
    ):
        age, capacity = np.array(drawn[name])
        np.testing.assert_allclose(capacity, 1 - 0.2 * age / life, rtol=1e-6)
        assert age[0] == ends
    assert texts(page, ".drivers span") == ["temperature", "−50.0%", MARKUP, "+25.0%"]
    assert texts(page, "#cell-more tbody td:nth-child(3)") == ["1,000", "2,000"]


def test_the_arrow_keys_step_through_the_cells(page):
    find(page, "#cell-table tbody tr:nth-child(5)").click()
    page.switch_to.active_element.send_keys(Keys.ARROW_DOWN)
    assert find(page, "#cell-name").text.startswith(names(page)[5])


def test_groups_stand_side_by_side(page):
    assert Select(find(page, "#group-by")).first_selected_option.text == "protocol"
    assert texts(page, "#group-table .link")[:2] == ["p39", "p38"]
    assert len(traces(page, "group-plot")) == 3
    find(page, "#group-table tbody tr:nth-child(2) input").click()
    assert "p38" in traces(page, "group-plot")
    find(page, "#group-table .link").click()
    assert sorted(names(page)) == sorted(f"c{index}" for index in range(39, COUNT, 40))


def test_every_kind_of_plot_is_drawn_and_users_text_stays_text(page):
    page.execute_script("dispatchEvent(new Event('beforeprint'))")
    find(page, "#search").send_keys("onerror")
    assert len(texts(page, ".plot .main-svg .cartesianlayer")) == len(PLOTS)
    assert texts(page, ".plot .legendtext") == [MARKUP, "2", "1", "a"]
    assert {MARKUP, "2020-01-01"} <= set(texts(page, ".plot .ytick"))
    assert texts(page, "h1") == names(page) == texts(page, "details li") == [MARKUP]
    assert MARKUP in find(page, "#cell-warnings").text
    assert texts(page, "img, main a[href], svg a") == []
    assert page.execute_script("return window.ran") is None


def test_a_name_in_any_script_is_shown_and_found(page):
    find(page, "#search").send_keys("电池")
    assert names(page) == [CHINESE]


def test_nothing_is_fetched_or_offered_to_a_server(page):
    assert page.execute_script("return performance.getEntriesByType('resource').length") == 0
    buttons = page.find_elements("css selector", "#cell-plot .modebar-btn")
    assert [button.get_attribute("data-title").split()[0] for button in buttons] == [
        "Zoom", "Pan", "Reset", "Download"
    ]  # fmt: skip


@pytest.mark.filterwarnings("ignore:constrained_layout")
@pytest.mark.parametrize("plot", PLOTS, ids=lambda plot: plot.title)
def test_every_kind_of_plot_has_a_picture_too(plot):
    assert picture(plot).startswith(b"\x89PNG")
