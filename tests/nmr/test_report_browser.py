"""The HTML report in Chromium, used with the mouse and the keyboard."""

import csv
import math
import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from matfree_ipm import nmr
from matfree_ipm.cli.main import main
from matfree_ipm.nmr.digits import rounded
from matfree_ipm.nmr.measurement import Calibration
from tests.nmr.test_report_command import BATCH_OPTIONS, write_batch

pytest.importorskip("plotly")
playwright = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on PATH")

# Chromium calls its maker's servers when it starts. No test needs a network, so no name resolves.
OFFLINE = [
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-quic",
    "--disable-gpu",
]
HOSTILE = "</script><img src=x onerror=alert(1)><a href='x'>a</a><b>&amp; $x^2$ %{x} <!--"
GRID = np.array([0.001, 0.0021, 0.0041, 0.0082, 0.016, 0.033, 0.066, 0.13, 0.26, 0.5])


@pytest.fixture(scope="module")
def curve():
    found = nmr.invert(nmr.synthetic("cpmg", 300), grids=64, l2=0.01)
    return replace(found, name="curve", calibration=Calibration(50, "ml"))


@pytest.fixture(scope="module")
def t1t2():
    return nmr.invert(nmr.synthetic(shape=(12, 100)), grids=(24, 32), l2=0.01)


@pytest.fixture(scope="module")
def t1dt2(t1t2):
    """Its distribution is no product of curves, so each pair of axes has a map of its own."""
    b, grid = np.linspace(1e7, 3e9, 5), np.geomspace(1e-11, 1e-8, 10)
    F = t1t2.distribution[:, None] * np.random.default_rng(0).random((24, 10, 32))
    decay = np.exp(-1e-9 * b)[:, None]
    found = replace(
        t1t2,
        kernels=("ir", "diffusion", "cpmg"),
        grids=(t1t2.grids[0], grid, t1t2.grids[1]),
        axes=(t1t2.axes[0], b, t1t2.axes[1]),
        distribution=F,
        signal=t1t2.signal[:, None] * decay,
        fitted=t1t2.fitted[:, None] * decay,
        baseline=np.zeros((12, 5)),
        spans=None,
    )
    vars(found)["warnings"] = ()
    return found


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a report. The test fails if the page requests anything or logs an error."""
    page = browser.new_page(viewport={"width": 1280, "height": 2000}, offline=True)
    path, requests, faults = tmp_path / "report.html", [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))

    def open_report(inversions, **options):
        if isinstance(inversions, Path):
            inversions.replace(path)
        else:
            nmr.report(inversions, path, **options)
        page.goto(path.as_uri())
        return page

    yield open_report
    page.close()
    assert faults == []
    assert {url for url in requests if not url.startswith("blob:")} == {path.as_uri()}


def centre(page, selector):
    box = page.locator(selector).first.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def tick(page, frame, axis, text):
    """Where plotly.js has written a tick's label."""
    return centre(page, f"{frame} .{axis}tick text:text-is('{text}')")


def limits(page, where="#limits"):
    """The ranges in the fields, in seconds."""
    texts = [field.input_value() for field in page.locator(f"{where} input").all()]
    pairs = zip(texts[::2], texts[1::2], strict=True)
    return [(float(f"{a or 0}e-3"), float(f"{b}e-3") if b else math.inf) for a, b in pairs]


def type_limit(page, label, text):
    field = page.locator("#limits").get_by_label(label)
    field.fill(text)
    field.press("Enter")


def shares(page):
    return page.locator("#shares .share").evaluate_all("cells => cells.map(c => +c.title)")


def saved(page, where, kind):
    with page.expect_download() as download:
        page.locator(f"#{where}-tools").get_by_text(kind).click()
    assert download.value.suggested_filename.endswith(f".{kind.lower()}")
    return download.value.path()


def saved_rows(page, where):
    return list(csv.DictReader(saved(page, where, "CSV").read_text("utf-8-sig").splitlines()))


def copied(page, table):
    """The cells of a table, as selecting and copying gives them."""
    select = "table => (getSelection().selectAllChildren(table), getSelection().toString())"
    return [row.split("\t") for row in page.eval_on_selector(table, select).strip().split("\n")]


def view(page, frame="#distribution"):
    """The ends of a plot's horizontal axis."""
    return 10 ** np.array(page.eval_on_selector(f"{frame} > div", "p => p.layout.xaxis.range"))


def assert_readout(page, found):
    part = found.region(*limits(page))
    cells = page.locator("#readout .inside td")
    _, share, amplitude, *means = cells.all_inner_texts()
    assert float(cells.nth(1).get_attribute("title")) == pytest.approx(part.fraction, abs=1e-12)
    assert share == f"{part.fraction:.1%}".replace("-", "−")
    assert page.inner_text("#distribution .tag") == share
    assert means == [f"{rounded(1e3 * mean)} ms" for mean in part.log_mean]
    if found.calibration:
        assert amplitude == f"{rounded(50 * part.amplitude)} ml"


def test_drag_a_cut_off_and_zoom(visit, curve):
    page, handle = visit(curve, regions=[[(0, 0.033)]]), "#distribution .edge.right"
    assert limits(page) == [(0, 0.033)]
    assert_readout(page, curve)
    x, y = tick(page, "#distribution", "x", "10")[0], centre(page, handle)[1]
    drag(page, centre(page, handle), (x, y))
    assert limits(page)[0] == pytest.approx((0, 0.01), rel=0.03)
    assert_readout(page, curve)

    drag(page, (x - 150, y), (x + 60, y))
    page.wait_for_selector("#distribution .xtick text:text-is('5')")
    assert abs(centre(page, handle)[0] - tick(page, "#distribution", "x", "10")[0]) < 8
    drag(page, centre(page, handle), (tick(page, "#distribution", "x", "5")[0], y))
    assert limits(page)[0] == pytest.approx((0, 0.005), rel=0.03)
    assert_readout(page, curve)

    page.click("#distribution-tools >> text=Zoom out")
    page.wait_for_selector("#distribution .xtick text:text-is('5')", state="detached")
    drag(page, centre(page, handle), (1200, y))
    assert limits(page) == [(0, math.inf)]
    page.click("#parts button")
    assert limits(page) == [(0, 0.033)]


def test_typed_limits_hold_the_lower_and_not_the_upper(visit, curve):
    signed = replace(curve, grids=(GRID,), distribution=np.arange(-1.0, 9))
    page = visit(signed)
    type_limit(page, "Upper", "8.2")  # 8.2 / 1000 is not 0.0082
    type_limit(page, "Lower", "2.1")
    assert_readout(page, signed)
    type_limit(page, "Upper", "33")
    type_limit(page, "Lower", "4.1")
    assert_readout(page, signed)
    before = page.inner_text("#readout")
    wrongs = dict.fromkeys(["3,3", "-1", "0x1", "1.2.3", "2 m2/s", "2 constructor"], "positive")
    for wrong, complaint in (wrongs | {"50": "below the upper"}).items():
        type_limit(page, "Lower", wrong)
        assert complaint in page.inner_text("#limits") and page.inner_text("#readout") == before
    for text in ("8.2 ms", "0.0082s", " 8200 µs", "8.2 msec", "8.2×10⁻³ S"):
        type_limit(page, "Lower", text)
        assert limits(page) == [(0.0082, 0.033)], text
        type_limit(page, "Lower", "")


def test_drag_a_region_on_a_map(visit, t1t2):
    page = visit(t1t2, regions=[[(0.07, 1.2), (0.025, 0.4)]])
    page.set_viewport_size({"width": 1000, "height": 2000})
    page.wait_for_selector("#distribution svg[width^='55']")
    assert_readout(page, t1t2)
    corner = tick(page, "#distribution", "x", "10")[0], tick(page, "#distribution", "y", "10")[1]
    drag(page, centre(page, "#distribution .corner.left.bottom"), corner)
    before = np.array(limits(page))
    assert before[:, 0] == pytest.approx([0.01, 0.01], rel=0.1)
    assert_readout(page, t1t2)
    tag = centre(page, "#distribution .tag")
    drag(page, tag, tag + np.array([-60, 40]))
    factors = limits(page) / before
    assert (factors < 0.7).all() and factors[:, 0] == pytest.approx(factors[:, 1], rel=0.02)
    assert_readout(page, t1t2)


def test_compare_a_hundred_samples_of_mixed_kinds(visit, curve, t1t2):
    diffusion = nmr.invert(nmr.synthetic("diffusion"), grids=16, l2=0.01)
    zero = replace(t1t2, name="zero", distribution=0 * t1t2.distribution)
    curves = [replace(curve, grids=(curve.grids[0] * (1 + i / 50),)) for i in range(97)]
    page = visit([*curves, t1t2, zero, diffusion], regions=[[(0, 0.033)]])
    lines = page.locator("#overlay .scatterlayer .trace")
    assert lines.count() == 99
    start = centre(page, "#overlay .edge.right")
    drag(page, start, start + np.array([120, 0]))
    (ends,) = limits(page, "#compare-limits")
    assert ends[1] > 0.05 and limits(page) == [ends]
    parts = [*(found.region(ends) for found in curves), t1t2.region(None, ends)]
    assert shares(page) == pytest.approx([*(part.fraction for part in parts), 0, 1], abs=1e-12)

    page.fill("#filter", "curve")
    page.click("text=Hide all")
    page.get_by_label("Draw curve (7)").check()
    assert lines.count() == 3
    page.check("#cumulative")
    totals = "plot => plot.data.map(trace => trace.y.at(-1))"
    assert page.eval_on_selector("#overlay > div", totals) == pytest.approx([100, 100, 0])
    page.uncheck("#normalise")
    amplitudes = [50 * curve.total.amplitude, t1t2.total.amplitude, 0]
    assert page.eval_on_selector("#overlay > div", totals) == pytest.approx(amplitudes)
    assert "mixed units" in page.text_content("#overlay .ytitle")
    page.select_option("#quantity", "D")
    assert lines.count() == 1
    page.select_option("#sample", "synthetic (100)")
    page.click("#readout-tools >> text=Clear")
    assert shares(page) == pytest.approx([1] * 98 + [0, 1])


def test_text_from_files_stays_text(visit, curve, t1t2):
    hostile = {"name": HOSTILE, "notes": (HOSTILE,), "calibration": Calibration(1, HOSTILE)}
    first = replace(curve, **hostile)
    vars(first)["warnings"] = (HOSTILE,)
    page = visit([first, replace(t1t2, **hostile | {"name": "map"})])
    page.uncheck("#normalise")
    places = "#name", "#notes", "#warnings", "#readout", "#parts", "#facts", "#shares", "#sample"
    for selector in (*places, "#distribution .ytitle", "#overlay .ytitle"):
        assert HOSTILE in page.text_content(selector), selector
    page.get_by_label("Draw map").uncheck()
    line = page.locator("#overlay .js-line").bounding_box()
    page.mouse.move(line["x"] + line["width"] - 20, line["y"] + line["height"] - 3)
    assert HOSTILE in page.text_content("#overlay .hovertext")
    page.click("#next")
    assert HOSTILE in page.text_content("#distribution .cbtitle")
    assert page.locator("img, a[href], a[*|href], body b:not(.limits b)").count() == 0
    for where in ("distribution", "overlay"):
        page.get_by_label("Draw map").check()
        picture = ElementTree.parse(saved(page, where, "SVG")).getroot()
        assert not {"a", "img", "script"} & {it.tag.split("}")[-1] for it in picture.iter()}
    assert HOSTILE in "".join(picture.itertext()).replace("\u200b", "")


def test_back_and_a_link_return_to_the_view(visit, curve, t1t2):
    page = visit([t1t2, curve], regions=[[(0.1, 1), None], [None, (1e3, 1e4)]])
    assert "no grid point" in page.inner_text("#parts")
    type_limit(page, "Lower limit of T₁", "")
    type_limit(page, "Upper limit of T₁", "")
    page.click("#next")
    page.check("#cumulative")
    page.get_by_label("Draw synthetic").uncheck()
    type_limit(page, "Upper", "33")
    link = page.url
    assert "T2.high=0.033" in link

    def assert_view():
        assert limits(page) == limits(page, "#compare-limits") == [(0, 0.033)]
        assert_readout(page, curve)
        assert shares(page)[0] == pytest.approx(t1t2.region(None, (0, 0.033)).fraction)
        assert page.input_value("#sample") == page.inner_text("#name") == "curve"
        assert page.is_checked("#cumulative") and "Cumul" in page.text_content("#overlay .ytitle")
        assert page.locator("#shares :checked").count() == 1
        assert page.locator("#overlay .scatterlayer .trace").count() == 1

    page.goto("about:blank")
    page.go_back()
    assert_view()
    page.goto(link.split("#")[0] + "#sample=gone&T2.low=5&T2.high=1&T1.low=x&along=D")
    page.wait_for_selector("#name:text-is('synthetic')")
    assert limits(page) == [(0, math.inf)] * 2
    page.goto(link)
    page.wait_for_selector("#name:text-is('curve')")
    assert_view()


def test_a_cut_off_is_the_only_limit_of_a_batch_that_starts_with_a_map(visit, curve, t1t2):
    page = visit([t1t2, curve])
    assert shares(page) == pytest.approx([1, 1])
    field = page.locator("#compare-limits").get_by_label("Upper")
    field.fill("33 ms")
    field.press("Enter")
    parts = t1t2.region(None, (0, 0.033)), curve.region((0, 0.033))
    assert shares(page) == pytest.approx([part.fraction for part in parts])
    header, _, row = copied(page, "#shares")
    cells = dict(zip(header, row, strict=True))
    assert cells["Log mean in region"] == f"{rounded(1e3 * parts[1].log_mean[0])} ms"
    assert cells["Log mean of sample"] == f"{rounded(1e3 * curve.total.log_mean[0])} ms"
    for table in ("#readout", "#parts"):
        header, *rows = copied(page, table)
        assert header[1] == "Share" and all(row[1].endswith("%") for row in rows)
        assert {len(row) for row in rows} == {len(header)}


def test_the_page_of_a_batch_says_what_the_command_says(visit, tmp_path):
    out = tmp_path / "out"
    words = "--region=:33ms", "--region=0.002:33ms", "--exponentials=1", "--figure=html"
    assert main(["nmr", *write_batch(tmp_path), *BATCH_OPTIONS, *words, "-o", str(out)]) == 2
    table = list(csv.DictReader((out / "nmr.summary.csv").read_text().splitlines()))
    solved = [row for row in table if row["status"] != "error"]
    page = visit(out / "nmr.report.html")
    assert "2 of 6" in page.inner_text("#failures")
    _, *rows = copied(page, "#shares")
    assert [row[0] for row in rows] == [row["path"] for row in table]
    failed = [f"error: {row['message']}" for row in table if row not in solved]
    assert [row[-1] for row in rows if row[-1].startswith("error")] == failed
    of_map, _, *of_decays = (float(row["region 1 fraction"]) for row in solved)
    assert shares(page) == pytest.approx([of_map, 1, *of_decays])  # T1 stays open, for the map
    assert [row["status"] for row in saved_rows(page, "shares")] == [it["status"] for it in table]

    assert page.is_hidden("#exponentials")
    page.click("#shares >> text=wet/cpmg.dps")
    wet = solved[-1]
    said = page.locator("#warnings li, #notes li").all_inner_texts()
    assert " ".join(said) == wet["remarks"]
    assert "Exponentials: " in wet["remarks"] and "--region 0.002:33ms" in wet["remarks"]
    (part,) = saved_rows(page, "exponentials")
    assert float(part["T2 (s)"]) == pytest.approx(float(wet["exponential 1 T2 (s)"]))
    assert "±" in page.inner_text("#exponentials")


def test_save_plots_and_tables(visit, curve, t1t2):
    name = ' =HYPERLINK("x"), 1'
    page = visit([replace(curve, name=name), t1t2], regions=[[(0, 0.033)]])
    part = curve.region((0, 0.033))
    assert saved(page, "fit", "PNG").read_bytes().startswith(b"\x89PNG")
    picture = ElementTree.parse(saved(page, "distribution", "SVG")).getroot()
    assert f"{part.fraction:.1%} in T₂ < 33 ms" in "".join(picture.itertext())
    assert any("rgb(179, 88, 6)" in it.get("style", "") for it in picture.iter())

    numbers = pytest.approx([part.fraction, 50 * part.amplitude, *part.log_mean])
    columns = "fraction", "amplitude", "log mean T2 (s)"
    for where, index, suffix in (
        ("readout", 0, ""),
        ("parts", -1, ""),
        ("shares", 0, " in region"),
    ):
        row = saved_rows(page, where)[index]
        assert [float(row[column + suffix]) for column in columns] == numbers
        assert (row["sample"], row["unit"]) == (f"'{name}", "ml")


def test_a_phone_and_paper_hold_the_whole_page(visit, curve, t1t2):
    page = visit([t1t2, replace(curve, name="a_long_name_" * 8)], regions=[[None, (0, 0.01)]])
    layout = """() => {
        const box = (selector) => document.querySelector(selector).getBoundingClientRect();
        const middle = ({ left, right }) => (left + right) / 2;
        const ten = [...document.querySelectorAll("#distribution .xtick text")]
            .find((tick) => tick.textContent === "10").getBoundingClientRect();
        return {
            map: box("#distribution .nsewdrag").width,
            plots: ["#distribution", "#fit", "#overlay"].map((id) => box(`${id} svg`).right),
            body: box("body"),
            table: box("#shares").right,
            page: document.documentElement.scrollWidth,
            handle: middle(box("#distribution .edge.right")) - middle(ten),
        };
    }"""
    screen = page.evaluate(layout)
    page.evaluate(f"addEventListener('beforeprint', () => window.paper = ({layout})())")
    page.emulate_media(media="print")
    assert page.pdf(format="A4").startswith(b"%PDF") and page.is_hidden("#fit-tools")
    paper = page.evaluate("paper")
    assert paper["body"]["width"] < 700 and abs(paper["handle"]) < 2
    assert max(*paper["plots"], paper["table"]) <= paper["body"]["right"] + 1
    page.emulate_media(media="screen")
    page.wait_for_function(f"() => ({layout})().map === {screen['map']}")

    page.set_viewport_size({"width": 375, "height": 700})
    page.wait_for_function(f"() => ({layout})().page === 375 && ({layout})().map < 300")
    phone = page.evaluate(layout)
    assert phone["map"] > 240 and abs(phone["handle"]) < 2


def test_the_keyboard_alone(visit, curve, t1t2):
    page = visit([t1t2, curve])

    def press(name, key="Tab"):
        for _ in range(40):
            page.keyboard.press(key)
            if (
                page.evaluate(
                    "document.activeElement.ariaLabel ?? document.activeElement.textContent"
                )
                == name
            ):
                return page.keyboard.press("Enter")
        pytest.fail(f"{key} does not reach {name}")

    press("curve")
    for side, text in (("Lower", "3 ms"), ("Upper", "33 ms")):
        press(f"{side} limit of T₂")
        page.keyboard.type(f"{text}\n")
    assert_readout(page, curve)
    press("Zoom to region", "Shift+Tab")
    assert view(page) == pytest.approx([3, 33])
    page.wait_for_selector("#distribution .xtick text:text-is('20')")
    press("Zoom out")
    assert view(page) == pytest.approx(1e3 * curve.grids[0][[0, -1]])


def test_three_axes_give_a_map_of_each_pair_and_an_exact_share(visit, curve, t1dt2):
    page = visit([t1dt2, curve], regions=[[(0.01, 1), None, (0, 0.033)]])
    type_limit(page, "Upper limit of D", "0.5 µm²/ms")
    share = t1dt2.region((0.01, 1), (0, 5e-10), (0, 0.033)).fraction
    assert shares(page) == pytest.approx([share, curve.region((0, 0.033)).fraction], abs=1e-12)
    for pair, summed in (("T1-D", 2), ("T1-T2", 1), ("D-T2", 0)):
        page.select_option("#pair", pair)
        z = page.eval_on_selector("#distribution > div", "plot => plot.data[0].z")
        assert z == pytest.approx(t1dt2.distribution.sum(axis=summed))
        assert page.inner_text("#distribution .tag") == f"{share:.1%}"
    page.click("#distribution-tools >> text=Zoom to region")
    assert view(page) == pytest.approx([1e3 * t1dt2.grids[2][0], 33])
    page.reload()
    assert page.input_value("#pair") == "D-T2" and shares(page)[0] == pytest.approx(share)
