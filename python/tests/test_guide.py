"""docs/python.md gives the results that it shows."""

import doctest
import re
from pathlib import Path

from conftest import compile_library

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text(), re.M | re.S)


def test_the_examples(serve, tmp_path):
    (tmp_path / "driver.c").write_text(blocks("driver-to-prompt.md", "c")[0])
    port = serve(library=compile_library(tmp_path / "driver.c", tmp_path / "driver.so", "-g"))
    text = "\n".join(blocks("python.md", "pycon")).replace("2200", str(port))
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, "python.md", None, 0))
    assert outcome.attempted and not outcome.failed
