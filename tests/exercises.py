"""The exercises of a notebook, and the code in their folded answers."""

import re

_CODE = re.compile(r"```python\n(.*?)\n```(?:\s*```text\n(.*?\n)```)?", re.S)


def exercises(notebook):
    """The Markdown cells below the heading `Exercises`, one for each."""
    sources = [cell.source for cell in notebook.cells]
    (heading,) = [i for i, source in enumerate(sources) if source.endswith("## Exercises")]
    return sources[heading + 1 :]


def code_and_printout(exercise):
    """Each block of code in an answer, with what the answer says that it prints."""
    return _CODE.findall(exercise)
