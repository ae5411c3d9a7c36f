"""Runs the examples of the manual. `make examples` writes their output and pictures into it.

| In a page | Is |
|---|---|
| A `python` block | Run. A `text` block right below it shows what it prints |
| A `console` block | Run: each line `$ opfpy ...`, perhaps with `| head -N`, is followed by what it prints |
| A picture `pictures/NAME.png` | The figure that an example of the page saves as NAME.png |

The blocks of a page share their names and a folder, which holds the manual's case files at the page's paths.
"""

import io
import re
import shlex
import shutil
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, chdir, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from unittest.mock import patch

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from opfpy import cli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PICTURES = ROOT / "docs" / "pictures"
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)

_COMMAND = re.compile(r"^\$ opfpy (.*?)(?: \| head -(\d+))?$", re.MULTILINE)
_NUMBER = re.compile(r"(\d+(?:,\d{3})*(?:\.\d+)?)")
_MAY_DIFFER = re.compile(r"\d[\d,.]* (iterations?|m?s)\b|\((avx2|portable)\)")
_DPI, _COLOURS = 90, 256


@dataclass
class Outcome:
    """The page as it is with today's output, and the figures that it shows, by file name."""

    text: str
    figures: dict[str, Figure]


def run(page: Path) -> Outcome:
    text = page.read_text(encoding="utf-8")
    module, saved = ModuleType("example"), {}
    pieces, done, printed, printed_at = [], 0, "", -1
    with _scratch_folder(page), _as_imported(module), _keeping_figures(saved):
        for block in FENCED.finditer(text):
            kind, content = block.groups()
            if kind == "python":
                padded = "\n" * text.count("\n", 0, block.start(2)) + content  # for a traceback's lines
                with _screen() as screen:
                    exec(compile(padded, page, "exec"), vars(module))
                printed, printed_at = screen.getvalue(), block.end()
            elif kind == "console":
                content = "".join(map(_transcript, _COMMAND.finditer(content)))
            elif kind == "text" and printed_at >= 0 and not text[printed_at : block.start()].strip():
                content = _trimmed(printed)
            pieces += [text[done : block.start(2)], content]
            done = block.end(2)
    return Outcome("".join(pieces) + text[done:], {name: saved[name] for name in pictures(page)})


def pictures(page: Path) -> list[str]:
    return re.findall(r"\]\((?:docs/)?pictures/(\S+)\)", page.read_text(encoding="utf-8"))


def agree(shown: str, found: str) -> bool:
    """But for spacing and what the processor decides: seconds, iterations, the kernels and a last digit."""
    old, new = (_NUMBER.split(" ".join(_MAY_DIFFER.sub("", each).split())) for each in (shown, found))
    return old[::2] == new[::2] and all(map(_close, old[1::2], new[1::2]))


def _close(shown: str, found: str) -> bool:
    """Whole numbers count or name things, and must be equal."""
    decimals = min(len(each.partition(".")[2]) for each in (shown, found))
    difference = abs(float(shown.replace(",", "")) - float(found.replace(",", "")))
    return difference <= (1.5 * 10**-decimals if "." in shown + found else 0)


def describe(figure: Figure) -> str:
    """The words of a figure and the size of its data. Pixels would change with each release of Matplotlib."""
    return "\n".join(line for axes in figure.axes for line in _describe_axes(axes))


def _describe_axes(axes: Axes) -> Iterator[str]:
    yield from (axes.get_title(side) for side in ("left", "center"))
    yield from (axes.get_xlabel(), axes.get_ylabel(), *sorted(text.get_text() for text in axes.texts))
    data = [each.get_array() for each in axes.collections]
    if axes.axison:  # else places are a layout, and no data
        data += [line.get_ydata() for line in axes.lines]
        data += [each.get_patch_transform().transform(each.get_path().vertices) for each in axes.patches]
        data += [path.vertices for each in axes.collections for path in each.get_paths()]
    for values in data:
        if values is not None and (finite := np.ma.masked_invalid(np.array(values, float))).count():
            yield f"{abs(finite).mean():.2f} {abs(finite).max():.2f}"


def described(name: str) -> str:
    """What `describe` gave when the picture was made."""
    with Image.open(PICTURES / name) as picture:
        return picture.text["Description"]


def refresh(page: Path) -> None:
    outcome = run(page)
    page.write_text(outcome.text, encoding="utf-8")
    for name, figure in outcome.figures.items():
        notes, drawn = PngInfo(), io.BytesIO()
        notes.add_itxt("Description", describe(figure), zip=True)
        figure.savefig(drawn, format="png", dpi=_DPI, bbox_inches="tight")
        few_colours = Image.open(drawn).convert("RGB").quantize(_COLOURS, Image.Quantize.FASTOCTREE)
        few_colours.save(PICTURES / name, pnginfo=notes, optimize=True)


def _transcript(command: re.Match[str]) -> str:
    with _screen() as screen:
        cli.main(shlex.split(command[1], comments=True))
    lines = _trimmed(screen.getvalue()).splitlines(keepends=True)
    return f"{command[0]}\n{''.join(lines[: int(command[2]) if command[2] else None])}"


def _trimmed(printed: str) -> str:
    return "".join(f"{line.rstrip()}\n" for line in printed.rstrip().splitlines())


@contextmanager
def _screen() -> Iterator[io.StringIO]:
    with redirect_stdout(io.StringIO()) as screen, redirect_stderr(screen):
        yield screen


@contextmanager
def _scratch_folder(page: Path) -> Iterator[None]:
    with TemporaryDirectory() as folder, chdir(folder):
        beside = Path("docs" if page.parent == ROOT else ".")
        beside.mkdir(exist_ok=True)
        for case in ROOT.glob("docs/*.m"):
            shutil.copy(case, beside)
        yield


@contextmanager
def _as_imported(module: ModuleType) -> Iterator[None]:
    """Dataclasses and pickle look the module up."""
    sys.modules[module.__name__] = module
    try:
        yield
    finally:
        del sys.modules[module.__name__]


def _keeping_figures(saved: dict[str, Figure]) -> AbstractContextManager[object]:
    """Only `refresh` draws them, which is most of their time."""
    return patch.object(Figure, "savefig", lambda figure, name, **_: saved.update({name: figure}))


if __name__ == "__main__":
    for each in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        refresh(each)
