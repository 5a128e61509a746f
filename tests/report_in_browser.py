"""Open reports in Chromium, wide, narrow and as printed, and check what a reader would see.

Only local files are opened. The browser is `chromium` on the path, or the one that CHROMIUM names.

Usage: python tests/report_in_browser.py PATH_TO_RUNGS
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

NAME = '<b>&"=x'
WIDTHS = (1280, 700, 320)
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
TEMPLATES = EXAMPLES.parent / "crates/rungs/src/templates"

MANY = "\n".join(f"{'long_name_' * 12}{n} = {{ integral = '{10.0 ** (6 * n - 120)} * u' }}" for n in range(38))
SQUARE = f"""
domain = {{ size = [3000.0, 2000.0], origin = [4512345.6, -5.5e6], unit = {json.dumps(NAME)} }}
random.log_k = {{ type = "field", covariance = "gaussian", length = 900, variance = 1 }}
pde = {{ coefficient = "1e-15 * exp(log_k)", boundary = {{ x_min.value = 1, x_max.value = 0 }} }}
estimator.tolerance = "10%"

[outputs]
{json.dumps(NAME)} = {{ point = [4513000, -5499000] }}
tail = {{ quantile = 0.9, of = {json.dumps(NAME)} }}
{MANY}
"""

SECTION = f"""
title = {json.dumps(NAME)}
domain = {{ size = [500.0, 20.0], unit = "m" }}
random.k = {{ type = "lognormal", median = 1, log_std = 0.3 }}
pde = {{ coefficient = "k", source = 0.01, boundary.x_min.value = 0 }}
estimator.tolerance = "5%"

[outputs]
head = {{ point = [250, 10], unit = {json.dumps(NAME)}, label = {json.dumps(NAME * 30)} }}
flow = {{ flow = "mean" }}
"""
# The pixels within the margins of an A4 page.
PRINTED = (673, 1001)

# Each gives the faults that it finds.
CHECKS = {
    "the page scrolls sideways": "document.documentElement.scrollWidth > innerWidth ? [innerWidth] : []",
    "elements that need a script or a network": "[...document.querySelectorAll('script, link, iframe, img')]",
    "links that lead nowhere": "[...document.links].filter(a => !document.querySelector(a.getAttribute('href')))",
    "labels that are cut off": """[...document.querySelectorAll('.chart text')].filter(text => {
        const [inner, outer] = [text, text.closest('svg')].map(each => each.getBoundingClientRect());
        return inner.width > 0 && (inner.left < outer.left - 1 || inner.right > outer.right + 1);
    }).map(text => text.textContent)""",
    "names that hide each other": """[...document.querySelectorAll('g.site')].flatMap(site => {
        const boxes = [...site.querySelectorAll('text')].map(text => [text.textContent, text.getBBox()]);
        const meet = (a, b) => a.x < b.x + b.width && b.x < a.x + a.width && Math.abs(a.y - b.y) < 0.8 * a.height;
        return boxes.filter(([, a], place) => boxes.slice(0, place).some(([, b]) => meet(a, b))).map(box => box[0]);
    })""",
    "maps that do not decode": """Promise.all([...document.querySelectorAll('image')].map(map => {
        const image = Object.assign(new Image(), {src: map.getAttribute('href')});
        return image.decode().then(() => [], () => [image.src.length]);
    })).then(all => all.flat())""",
}
CUT_IN_PRINT = """height => [...document.querySelectorAll('figure, .findings > div, tr')].filter(
    part => getComputedStyle(part).breakInside != 'avoid' || part.getBoundingClientRect().height > height
).map(part => part.textContent.slice(0, 40))"""


def inspect(browser: Browser, report: Path, wanted: dict[str, str]) -> list[str]:
    """The faults of one report. `wanted` gives the text of some element that each selector finds."""
    page = browser.new_page()
    faults: list[str] = []
    requests: list[str] = []
    page.on("request", lambda request: requests.append(request.url))
    # A fetch that the page's own policy blocks shows here, and not as a request.
    page.on("console", lambda message: faults.append(f"the console says {message.text}"))
    page.goto(report.as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    for width in WIDTHS:
        page.set_viewport_size({"width": width, "height": 800})
        faults += [f"at {width} px, {what}: {found}" for what, code in CHECKS.items() if (found := page.evaluate(code))]
    page.emulate_media(media="print")
    page.set_viewport_size({"width": PRINTED[0], "height": PRINTED[1]})
    faults += [f"in print, {what}: {found}" for what, code in CHECKS.items() if (found := page.evaluate(code))]
    faults += [f"a page break may cut {part!r}" for part in page.evaluate(CUT_IN_PRINT, PRINTED[1])]
    for selector, text in wanted.items():
        if text not in [found.strip() for found in page.locator(selector).all_text_contents()]:
            faults.append(f"no {selector} reads {text!r}")
    faults += [f"it asks for {url}" for url in requests if url != report.as_uri() and not url.startswith("data:")]
    page.close()
    return [f"{report.parent.name}: {fault}" for fault in faults]


def main() -> None:
    binary = Path(sys.argv[1]).resolve()
    chromium = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        sys.exit("Chromium is not on the path: install it, or name it in CHROMIUM")
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        folder = Path(scratch)

        def rungs(out: str, *arguments: str | Path) -> Path:
            subprocess.run(
                [binary, *arguments, "--quiet", "--out", folder / out], check=True, stdout=subprocess.DEVNULL
            )
            return folder / out / "report.html"

        study = folder / "<i>&.toml"
        study.write_text(SQUARE)
        rungs("square", "check", study, "--levels", "3", "--samples", "8")
        rungs("square", "plan", study, "--tolerance", "10%,1%")
        rungs("square", "solvers", study, "--cells", "4,8,16")
        section = folder / "section.toml"
        section.write_text(SECTION)
        for example, cells in [("wetland", "[24, 16]"), ("heat-sink", "[8, 8, 2]")]:
            rungs(example, "sensitivity", EXAMPLES / f"{example}.toml", "--set", f"estimator.finest={cells}")
        cube = ("--set", "estimator.tolerance=0.05", "--set", "estimator.method=mimc")
        reports = {
            rungs("square", "run", study): {
                "h1": "<i>&",
                ".findings .name": NAME,
                ".answers .name": NAME,
                ".bars .name": NAME,
                "#check summary .name": NAME,
                "#distributions svg text": NAME,
                "#fields svg text": NAME,
            },
            rungs("section", "run", section): {
                "h1": NAME,
                ".findings .name": NAME * 30,
                ".under": "y is exaggerated 5 times",
                ".legend li": "mean flow: longer is stronger",
            },
            rungs("wetland", "run", EXAMPLES / "wetland.toml"): {
                ".findings dd .name": "bed_leakance",
                "#ranking th": "thickness",
                "#fields text.place": "river",
                "#fields text.level": "50%",
            },
            rungs("heat-sink", "run", EXAMPLES / "heat-sink.toml"): {
                ".findings dd .name": "fin_transfer",
                "#fields text.place": "chip",
            },
            rungs("cube", "run", EXAMPLES / "flow-cell.toml", *cube): {"h2": "Index set", ".under": "At z = 0.5"},
            rungs("chip", "run", TEMPLATES / "chip.toml", "--set", "estimator.finest=[20, 5]"): {
                "#history .legend span": "peak, at t = 2",
            },
            rungs("rod", "run", EXAMPLES / "rod.toml"): {"figcaption": "Mean of u"},
            rungs("options", "run", EXAMPLES / "options.toml"): {"#paths figcaption": "S"},
        }
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        faults = [fault for report, wanted in reports.items() for fault in inspect(browser, report, wanted)]
        browser.close()
    if faults:
        sys.exit("\n".join(faults))
    print(f"{len(reports)} reports are sound at widths of {WIDTHS} px, and in print")


if __name__ == "__main__":
    main()
