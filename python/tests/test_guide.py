"""The Python that the README and the guide print can be run as printed."""

import re
import shutil

import pytest
from matplotlib import pyplot


@pytest.mark.parametrize("page", ["README.md", "docs/guides/python.md"])
def test_the_blocks_of_a_page_run_in_order(repository, folder, page):
    shutil.copytree(repository / "examples", folder / "examples")
    blocks = re.findall(r"^```python\n(.*?)^```", (repository / page).read_text(encoding="utf-8"), re.M | re.S)
    names = {}
    for block in blocks:
        exec(block, names)
        assert "result" not in names or names["result"].converged
    assert "result" in names
    pyplot.close("all")
