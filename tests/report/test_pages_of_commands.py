"""The other shapes that a report takes: a campaign's, and one with no cells."""

from batdl import forecast_campaign
from batdl.plots import Bars
from batdl.report.page import Page, write_page
from batdl.simulate.campaign import simulate_campaign
from tests.report.reading import errors, find, texts


def test_a_campaigns_page_shows_the_figures_of_its_tables(browser, tmp_path):
    campaign = forecast_campaign(simulate_campaign(1000, 12), spec=1100, group_by="electrolyte")
    campaign.write(tmp_path)
    browser.get((tmp_path / "report.html").as_uri())
    advice = campaign.predictions.advice.tolist()
    assert texts(browser, "#cell-table .tag:not(.warning)")[: len(advice)] == advice
    best = campaign.groups.iloc[0]
    shown = texts(browser, "#group-table tbody tr:first-child td")
    assert {best.group, f"{best.median_life:,.0f}", f"{best.b10_life:,.0f}"} <= set(shown)
    assert texts(browser, "#group-by option") == [
        "electrolyte", "protocol", "temperature_C", "charge_rate_C"
    ]  # fmt: skip
    assert "Simulated data" in find(browser, "main").text and not errors(browser)


def test_a_page_with_no_cells_draws_its_plots(browser, tmp_path):
    page = Page("Study", "", False, sections={"Trials": [Bars("Importance", "x", {"lr": 1.0})]})
    write_page(page, tmp_path / "report.html")
    browser.get((tmp_path / "report.html").as_uri())
    browser.execute_script("dispatchEvent(new Event('beforeprint'))")
    assert texts(browser, ".ytick") == ["lr"] and texts(browser, "nav a") == ["Trials"]
    assert not errors(browser)
