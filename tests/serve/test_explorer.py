"""`arimaplus explore`, with its page in Chromium."""

import os
import re

import httpx
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from arimaplus_ray import Model, train
from loadtest.browser import exploring
from tests.helpers import COLUMNS, noise, run_process, series, shops, weekly
from tests.serve.browsing import NEEDS_CHROMIUM, shown, span, trace

pytestmark = NEEDS_CHROMIUM
SCRIPT, FAIR = "=<script>window.hacked=1</script><img src=x onerror=window.hacked=1>", "<a href='//x'>Fair</a> & co"
TOKEN = "öffne-dich"


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    root = tmp_path_factory.mktemp("explored")
    odd = series(
        500 + weekly(200) + noise(200) + 80 * (np.arange(200) % 50 == 20) + 60 * (np.arange(200) >= 100), id=SCRIPT
    )
    odd.loc[150, "y"] -= 90
    rows = pd.concat([shops(60, 200), odd, series([1], id="tiny")])
    fairs = pd.DataFrame(
        {"holiday_name": FAIR, "primary_date": odd.ts[20::50], "preholiday_days": 0, "postholiday_days": 0}
    )
    for until in (odd.ts[185], odd.ts[199]):
        train(rows[rows.ts <= until], root / "sales", horizon=14, custom_holidays=fairs, **COLUMNS)
    tree = shops(4).assign(area=lambda rows: np.where(rows.id < "s0003", 2**60 + 1, 7), price=noise(480))
    tree = tree.assign(y=tree.y + 5 * tree.price, ts=tree.ts.dt.tz_localize("Europe/Paris"))
    ids = {"id_cols": ["area", "id"], "hierarchy_cols": ["area", "id"], "feature_cols": ["price"]}
    train(tree, root / "tree", horizon=7, **COLUMNS | ids)
    return root


@pytest.fixture(scope="module")
def address(models):
    with exploring(models) as address:
        yield address


def test_a_series_is_found_and_opened_by_keyboard(page, address, models):
    page.goto(address)
    expect(page.locator("#list li")).to_have_count(50)
    page.get_by_role("button", name="Next").click()
    expect(page.locator("#range")).to_have_text(re.compile("^51.62$"))
    page.get_by_role("searchbox").fill("id S001")
    expect(page.locator("#list li")).to_have_count(10)
    for key in ("ArrowDown", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    shown(page, "id s0018")
    expect(page.locator("#list [aria-current]")).to_be_focused()
    assert trace(page, "Forecast")["y"] == Model.load(models / "sales").forecast(series="s0018").forecast_value.tolist()
    page.get_by_role("searchbox").fill("nothing")
    expect(page.locator("#list-status")).to_have_text("No series matches.")
    page.go_back()
    expect(page.get_by_role("searchbox")).to_have_value("id S001")


def test_zoom_components_and_comparison_are_all_in_the_address(page, address, models):
    page.goto(f'{address}#model=sales&series={{"id":"s0003"}}')
    shown(page, "id s0003")
    whole, box = span(page), page.locator("#chart .nsewdrag").bounding_box()
    page.get_by_label("Compare with").select_option("1")
    earlier = Model.load(f"{models}/sales@1").forecast(series="s0003")
    assert trace(page, "Version 1's forecast")["y"] == earlier.forecast_value.tolist()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 50)
    expect(page.locator("#chart .hoverlayer")).to_contain_text("History")
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.75, box["y"] + 50, steps=4)
    page.mouse.up()
    page.wait_for_url("**from=**")
    page.get_by_text("Components").click()
    expect(page.locator("#parts section").first).to_contain_text(re.compile("Weekly pattern.*MonTueWedThuFriSatSun"))
    zoomed = span(page)
    assert (zoomed[1] - zoomed[0]) / (whole[1] - whole[0]) == pytest.approx(0.25, abs=0.02)
    page.reload()
    expect(page.locator("#parts .main-svg").first).to_be_visible()
    assert (span(page), len(trace(page, "Version 1's forecast")["x"])) == (zoomed, 14)
    page.get_by_role("button", name="Reset").press("Enter")
    page.wait_for_url(lambda url: "from=" not in url)


def test_ids_and_holidays_stay_text_on_the_page_and_in_the_download(page, address):
    page.goto(address)
    page.get_by_role("searchbox").fill("<script>")
    expect(page.locator("#list li")).to_have_count(1)
    page.locator("#list a").click()
    shown(page, f"id {SCRIPT}")
    expect(page.locator("#chart .annotation-text").first).to_have_text(FAIR)
    assert [len(trace(page, name)["x"]) for name in ("Holiday", "Step")] == [4, 1]
    assert "2020-06-04T00:00:00.000" in trace(page, "Anomaly")["x"]
    assert (page.evaluate("window.hacked"), page.locator("main a, main img, main script").count()) == (None, 0)
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    rows = pd.read_csv(download.value.path())
    assert (len(rows), set(rows.id), rows["quantile_0.9"].notna().sum()) == (214, {f"'{SCRIPT}"}, 14)


def test_a_hierarchy_with_covariates_on_a_narrow_screen(page, address):
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(f"{address}#model=tree")
    shown(page, "All series (total)")
    expect(page.locator("#sentences")).to_contain_text("needs the future covariates")
    page.get_by_label("Open the parts of All series").click()
    page.get_by_label(f"Open the parts of area {2**60 + 1}").click()
    expect(page.locator("#list li")).to_have_count(3)
    page.locator("#list a").first.click()
    shown(page, f"area {2**60 + 1}, id s0002")
    expect(page.locator("#outcome")).to_contain_text("assumes")
    assert len(trace(page, "Forecast")["y"]) == 7
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.locator("#trail").get_by_text("All series").click()
    expect(page.locator("#list li")).to_have_count(2)


def test_loading_and_errors_are_said(page, address):
    page.goto(f"{address}#model=sales&order=concern")
    expect(page.locator("#series-status")).to_contain_text("There is no model for this series")
    page.goto(f'{address}#model=sales&series={{"id":"nobody"}}')
    expect(page.locator("#series-status")).to_contain_text("There is no series id='nobody'")
    held = []
    page.route("**/overview", lambda route: held.append(route))
    page.get_by_role("link", name="id s0059").click()
    expect(page.locator("#series-status")).to_contain_text("Loading")
    held[0].abort()
    expect(page.locator("#series-status")).to_contain_text("cannot be reached")
    page.unroute("**/overview")
    page.get_by_role("button", name="Try again").click()
    expect(page.locator("#sentences")).to_contain_text("weekly pattern")
    page.goto(f"{address}#model=other")
    expect(page.locator("#page-status")).to_contain_text("other")
    expect(page.locator("#workspace")).to_be_hidden()


def test_a_file_behind_a_token_that_never_shows_in_an_address(page, tmp_path):
    shops(1).drop(columns="id").to_csv(tmp_path / "rows.csv", index=False)
    (scratch := tmp_path / "scratch").mkdir()
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    with exploring(
        tmp_path / "rows.csv", "--horizon=5", env=os.environ | {"ARIMAPLUS_TOKEN": TOKEN, "TMPDIR": str(scratch)}
    ) as address:
        page.goto(address)
        for token, reason in (("wröng", "needs its token"), (TOKEN, "That token is wrong")):
            expect(page.get_by_role("alert")).to_contain_text(reason)
            expect(page.locator("#workspace")).to_be_hidden()
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
        assert len(trace(page, "Forecast")["y"]) == 5
        assert httpx.post(address.partition("#")[0] + "v1/models/rows/series").status_code == 401
    assert not any(TOKEN in url for url in [*asked, page.url])
    assert list(scratch.iterdir()) == []


def test_it_answers_only_its_own_name_and_its_own_model(models):
    with exploring(models / "sales@1") as address, httpx.Client(base_url=address.partition("#")[0]) as client:
        assert address.endswith("#model=sales&version=1")
        port = client.base_url.port
        for host, status in ((f"localhost:{port}", 200), (f"other.example:{port}", 421), ("127.0.0.1", 421)):
            assert {client.get(path, headers={"Host": host}).status_code for path in ("", "v1/models")} == {status}
        assert [model["name"] for model in client.get("v1/models").json()["models"]] == ["sales"]
        assert client.get("v1/models/tree").status_code == 404
        assert "unsafe" not in client.get("").headers["Content-Security-Policy"]
        assert "Choose another" in run_process("explore", models, f"--port={port}").stderr
