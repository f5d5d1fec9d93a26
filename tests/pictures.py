"""Draw the manual's pictures again, and print any output that a tutorial no longer matches.

Run it with `make pictures`. It needs Chromium and the Arm compiler.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from tests.support import serving
from tests.tutorials import ROOT, TUTORIALS, follow


def shell(script, folder, status):
    """Run a script with the eegtwin that is installed already."""
    path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    done = subprocess.run(
        ["bash", "-ec", re.sub(r"(?m)^pip .*$", "", script)],
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
    )
    assert done.returncode == status, f"{script}\n{done.stdout}"
    return done.stdout


def draw_report(browser, folder):
    """Take a picture of the demo's report, down to the end of its first plot."""
    demo = re.search(r"eegtwin run .*", (ROOT / "Makefile").read_text(encoding="utf-8"))[0]
    shell(demo, folder, 0)
    page = browser.new_page(viewport={"width": 1020, "height": 1400})
    page.goto((folder / "out/report.html").as_uri())
    plot = page.locator("img").first.bounding_box()
    top = {"x": 0, "y": 0, "width": 1020, "height": plot["y"] + plot["height"] + 10}
    page.screenshot(path=ROOT / "docs/images/report.png", clip=top)


def draw_workbench(browser):
    """Take a picture of the workbench after one change."""
    with serving("serve", str(ROOT / "examples/whole-board.toml")) as ready:
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.goto(ready["url"])
        page.wait_for_function("window.did_handshake")
        expect(page.locator(".current .main-svg").first).to_be_visible(timeout=60_000)
        page.locator('[data-key="sampler.channels"]').fill("6")
        expect(page.locator(".change.better").first).to_be_visible(timeout=60_000)
        page.wait_for_timeout(2000)  # for the plot
        page.screenshot(path=ROOT / "docs/images/workbench.png")


def main():
    with tempfile.TemporaryDirectory() as scratch:
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            draw_report(browser, Path(scratch))
            draw_workbench(browser)
        for page in TUTORIALS:
            complaints, pictures = follow(page, Path(scratch), shell)
            for path, png in pictures.items():
                path.write_bytes(png)
            print(*complaints, sep="\n")


if __name__ == "__main__":
    main()
