"""Open reports in Chromium, wide and narrow, and check what a reader would see.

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

MANY = "\n".join(f"{'long_name_' * 12}{n} = {{ integral = '{10.0 ** (6 * n - 120)} * u' }}" for n in range(38))
SQUARE = f"""
domain = {{ size = [3000.0, 2000.0], origin = [4512345.6, -5.5e6] }}
random.log_k = {{ type = "field", covariance = "gaussian", length = 900, variance = 1 }}
pde = {{ coefficient = "1e-15 * exp(log_k)", boundary = {{ x_min.value = 1, x_max.value = 0 }} }}
estimator.tolerance = "10%"

[outputs]
{json.dumps(NAME)} = {{ point = [4513000, -5499000] }}
tail = {{ quantile = 0.9, of = {json.dumps(NAME)} }}
{MANY}
"""

# Each gives the faults that it finds.
CHECKS = {
    "the page scrolls sideways": "document.documentElement.scrollWidth > innerWidth ? [innerWidth] : []",
    "elements that need a script or a network": "[...document.querySelectorAll('script, link, iframe, img')]",
    "links that lead nowhere": "[...document.links].filter(a => !document.querySelector(a.getAttribute('href')))",
    "labels that are cut off": """[...document.querySelectorAll('.chart text')].filter(text => {
        const [inner, outer] = [text, text.closest('svg')].map(each => each.getBoundingClientRect());
        return inner.width > 0 && (inner.left < outer.left - 1 || inner.right > outer.right + 1);
    }).map(text => text.textContent)""",
    "maps that do not decode": """Promise.all([...document.querySelectorAll('image')].map(map => {
        const image = Object.assign(new Image(), {src: map.getAttribute('href')});
        return image.decode().then(() => [], () => [image.src.length]);
    })).then(all => all.flat())""",
}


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
        cube = ("--set", "estimator.tolerance=0.05", "--set", "estimator.method=mimc")
        reports = {
            rungs("square", "run", study): {
                "h1": "<i>&",
                ".answers .name": NAME,
                ".bars .name": NAME,
                "#check summary .name": NAME,
                "#distributions svg text": NAME,
                "#fields svg text": NAME,
            },
            rungs("cube", "run", EXAMPLES / "flow-cell.toml", *cube): {"h2": "Index set", ".under": "At z = 0.5"},
            rungs("rod", "run", EXAMPLES / "rod.toml"): {"figcaption": "Mean of u"},
            rungs("options", "run", EXAMPLES / "options.toml"): {"#paths figcaption": "S"},
        }
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        faults = [fault for report, wanted in reports.items() for fault in inspect(browser, report, wanted)]
        browser.close()
    if faults:
        sys.exit("\n".join(faults))
    print(f"{len(reports)} reports are sound at widths of {WIDTHS} px")


if __name__ == "__main__":
    main()
