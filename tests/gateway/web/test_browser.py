"""The dashboard in Chromium."""

import csv
import re
from contextlib import closing, contextmanager

from playwright.sync_api import expect

from ivrig.simulator import Fault, Module, Site, populate
from ivwatch.drift import catch_up
from ivwatch.drift.settings import DriftSettings
from ivwatch.serve.http import WebServer
from ivwatch.web.settings import WebSettings
from tests.gateway.outputs.fleet import (
    DAY,
    FORMULA,
    MARKUP,
    NOW,
    add_alarm,
    add_crowd,
    add_module,
    add_sweeps,
)
from tests.gateway.serving import Client, gateway, wait_for
from tests.gateway.web.client import PASSWORD

JUNE = 1_748_736_000  # 2025-06-01


@contextmanager
def serving(engine, port=0):
    with closing(WebServer(engine, WebSettings(port=port), dict, None)) as server:
        yield f"http://127.0.0.1:{server.port}"


def refresh(page):
    """What coming back to the tab does. It spares a test the wait for the next update."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def wait_for_layers(chart, *names):
    for name in names:
        expect(chart.locator(f"path.{name}").first).to_be_attached()


def test_from_the_login_through_the_fleet_to_a_faulty_module_and_its_acknowledgement(page, tmp_path):
    site, fault = Site(name="Barn", seed=1), Fault("series_resistance", JUNE + 22 * DAY, 0.2)
    fleet = [
        Module(device="barn-1", name="Sound", site=site, seed=1, installed=JUNE),
        Module(device="barn-2", name=MARKUP, site=site, seed=2, installed=JUNE, faults=(fault,)),
    ]
    with (
        gateway(tmp_path, {"web.password": PASSWORD}, http=True) as running,
        Client(running.mqtt_port) as mqtt,
    ):
        populate(running.engine, fleet, JUNE, JUNE + 36 * DAY)
        catch_up(running.engine, DriftSettings())
        mqtt.subscribe("ivwatch/v1/barn-2/alarm")

        assert page.goto(f"http://127.0.0.1:{running.http_port}/").status == 401
        page.get_by_label("Password").fill(PASSWORD)
        page.keyboard.press("Enter")
        expect(page.get_by_role("heading", level=1)).to_have_text("1 of 2 modules needs attention")
        expect(page.get_by_text("Simulated fleet.")).to_be_visible()
        worst = page.locator("#modules tbody tr").first
        expect(worst).to_contain_text(re.compile(r"Series resistance has risen\s+2\d Jun 2025\s+\d+\.\d\sW"))

        worst.get_by_role("link").click()
        expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
        expect(page.get_by_text("What to check.")).to_be_visible()
        assert page.locator("main img, main b").count() == 0
        wait_for_layers(page.locator("[data-trend=rs]"), "day", "alarmed")
        page.locator("[data-trend=rs] > svg").click()
        expect(page.locator("#sweep time")).to_contain_text(re.compile(r"^1[5-9] Jun 2025"))
        trend, dates = page.locator("[data-trend=loss_percent] > svg"), page.locator("[data-trend=rs] text.x")
        whole = dates.all_text_contents()
        trend.drag_to(trend, source_position={"x": 100, "y": 90}, target_position={"x": 200, "y": 90})
        assert {label[-3:] for label in dates.all_text_contents()} == {"Jun"} != {x[-3:] for x in whole}
        trend.dblclick()
        assert dates.all_text_contents() == whole
        page.get_by_role("button", name="Acknowledge").click()
        expect(page.get_by_role("button", name="Acknowledged")).to_be_focused()
        expect(page).to_have_title(f"{MARKUP} · ivwatch")
        wait_for(
            lambda: any(
                m["active"] and not m["unacknowledged"] for m in mqtt.json_on("ivwatch/v1/barn-2/alarm")
            )
        )

        page.get_by_label("Name", exact=True).fill(FORMULA)
        page.get_by_role("button", name="Save").click()
        expect(page.get_by_role("heading", level=1)).to_have_text(FORMULA)
        with page.expect_download() as download:
            page.get_by_role("link", name="sweeps", exact=True).click()
        with download.value.path().open(newline="") as file:
            assert {row["name"] for row in csv.DictReader(file)} == {"'" + FORMULA}

        page.on("dialog", lambda question: question.accept())
        page.get_by_role("button", name="Reset baseline").click()
        expect(page.get_by_role("heading", name="Cleared alarms")).to_be_visible()
        page.get_by_role("button", name="Log out").click()
        expect(page.get_by_label("Password")).to_be_visible()


def test_an_empty_page_fills_by_itself_and_says_when_the_gateway_is_gone(page, sqlite_store):
    with serving(sqlite_store) as address:
        page.goto(address)
        expect(page.get_by_text("ivwatch deploy PORT")).to_be_visible()
        add_sweeps(sqlite_store, "first", [NOW])
        expect(page.get_by_role("link", name="first")).to_be_visible()
        expect(page.get_by_role("searchbox")).to_be_visible()
    refresh(page)
    expect(page.get_by_role("status")).to_contain_text("out of reach")
    with serving(sqlite_store, int(address.rpartition(":")[2])):
        refresh(page)
        expect(page.locator("#connection")).to_be_empty()


def test_an_update_leaves_typing_and_scrolling_alone_and_redraws_the_curve(page, sqlite_store):
    add_sweeps(sqlite_store, "a", [JUNE + 3600, JUNE + DAY + 3600])
    add_module(sqlite_store, "a", loss_w=1.0, days=20)
    with serving(sqlite_store) as address:
        page.goto(f"{address}/modules/a")
        wait_for_layers(page.locator("#curve"), "measured", "peak")
        expect(page.get_by_text("Saturation current")).to_be_hidden()
        page.get_by_text("board against gateway").click()
        wait_for_layers(page.locator("#fits"), "measured", "gateway", "device")
        wait_for_layers(page.locator("[data-trend=rs]"), "day")
        expect(page.locator("#sweep time")).to_have_text("2 Jun 2025, 03:00")
        name = page.get_by_label("Name", exact=True)
        name.press_sequentially("half a na")
        place = name.bounding_box()
        add_alarm(sqlite_store, add_module(sqlite_store, "a"))
        refresh(page)
        expect(page).to_have_title("(1) a · ivwatch")
        expect(name).to_be_focused()
        expect(name).to_have_value("half a na")
        assert abs(name.bounding_box()["y"] - place["y"]) < 2

        with page.expect_response("**/sweeps/1/curve"):
            page.get_by_role("link", name="Earlier").click()
        expect(page.locator("#sweep time")).to_have_text("1 Jun 2025, 03:00")
        page.get_by_label("brightest sweep of a day").fill("2025-06-09")
        expect(page.get_by_text("No sweep was taken then.")).to_be_visible()
        expect(page.locator("#curve")).to_be_hidden()
        page.get_by_role("link", name="Newest").click()
        wait_for_layers(page.locator("#curve"), "measured")

        page.get_by_label("Site").fill(" ")
        page.get_by_role("button", name="Save").click()
        expect(page.get_by_text("Not done: a site needs a name")).to_be_visible()


def test_ten_thousand_modules_on_a_phone(page, sqlite_store):
    add_crowd(sqlite_store, 10_000)
    add_alarm(sqlite_store, add_module(sqlite_store, "m00007", name="W" * 200))
    page.set_viewport_size({"width": 360, "height": 740})
    names = page.locator("#modules tbody a")
    with serving(sqlite_store) as address:
        for path in ("/api", "/alarms", "/modules/m00007", "/"):
            page.goto(address + path)
            assert page.evaluate("document.documentElement.scrollWidth") == 360, path
        assert names.all_text_contents()[:3] == ["W" * 200, "m10000", "m09999"]
        page.get_by_role("link", name="Next").click()
        expect(page.get_by_text("51 to 100 of 10,000 modules")).to_be_visible()
        page.get_by_role("searchbox").press_sequentially("m0123")
        expect(names).to_have_text([f"m0123{digit}" for digit in "9876543210"])
        expect(page.get_by_role("searchbox")).to_be_focused()
        page.get_by_role("link", name="Module", exact=True).click()
        expect(names).to_have_text([f"m0123{digit}" for digit in "0123456789"])
        page.get_by_role("link", name="Module", exact=True).click()
        expect(page.locator("[aria-sort=descending]")).to_have_text("Module")
        page.get_by_role("searchbox").fill("m0124")
        expect(names).to_have_text([f"m0124{digit}" for digit in "9876543210"])
        page.get_by_label("Site", exact=True).select_option("Plant 4")
        expect(names).to_have_text(["m01244"])
        page.reload()
        expect(names).to_have_text(["m01244"])


def test_nothing_typed_or_pressed_is_lost_while_a_slow_line_brings_the_scripts(page, sqlite_store):
    add_module(sqlite_store, "east")
    add_alarm(sqlite_store, add_module(sqlite_store, "west"))

    def slowly(route):
        page.wait_for_timeout(1000)
        route.continue_()

    page.route("**/live.js", slowly)
    with serving(sqlite_store) as address:
        page.goto(address, wait_until="commit")
        page.get_by_role("searchbox").fill("east")
        expect(page.locator("#modules tbody a")).to_have_text(["east"])
        page.goto(f"{address}/alarms", wait_until="commit")
        page.get_by_role("button", name="Acknowledge").click()
        expect(page.get_by_role("button", name="Acknowledged")).to_be_visible()
