"""MkDocs hooks that have markdown-exec run every Python block, and show its output and figures.

The pages keep plain fences, so they read well on any code host, and the tests run them as they are.
"""

import os
import re
import tempfile
from typing import Any

os.environ["MPLBACKEND"] = "Agg"

_BLOCK = re.compile(r"^```python\n(.*?)^```$", re.DOTALL | re.MULTILINE)
_FOLDER = tempfile.TemporaryDirectory()  # For the files that the pages write.
_SETUP = """\
import warnings
warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
"""
_FIGURES = """\
import base64, io
import matplotlib.pyplot as plt
for figure in map(plt.figure, plt.get_fignums()):
    figure.savefig(image := io.BytesIO(), format="png", dpi=100, bbox_inches="tight")
    data = base64.b64encode(image.getvalue()).decode()
    print(f'<p><img alt="The figure that this code draws" src="data:image/png;base64,{data}"></p>')
plt.close("all")
"""


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    def executed(block: re.Match[str]) -> str:
        options = f'session="{page.file.src_uri}" workdir="{_FOLDER.name}" source="above"'
        result = ' result="text"' * ("print(" in block[1])
        return (
            f'```python exec="on"\n{_SETUP}```\n\n'
            f'```python exec="on" {options}{result}\n{block[1]}```\n\n'
            f'```python exec="on" html="on"\n{_FIGURES}```'
        )

    return _BLOCK.sub(executed, markdown)
