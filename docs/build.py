"""Write docs/reference.md from the public docstrings, and docs/gallery.md from the examples.

Run `python docs/build.py` after changing either. It also lists the docstrings that fall short.

A gallery page is a script, examples/gallery/NAME.py. Its docstring is the page's title and text. It
takes an output folder and a number of realizations, both optional, and writes NAME.png there. The
tests run it with 4 realizations, unless it reads public data from the folder that the environment
variable LITHOGEN_DATA names, or runs a simulator. Those have tests of their own. A file whose name
starts with an underscore holds what scripts share, and is no page.
"""

import argparse
import ast
import inspect
import pkgutil
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

import lithogen

DOCS = Path(__file__).resolve().parent
GALLERY = DOCS.parent / "examples" / "gallery"
_FIRST_EXAMPLES = ("wells", "new_well", "volume", "evaluation", "pumping_test")
_WORKFLOW = ("Model", "Ensemble", "Client")
"""The classes whose methods are documented as fully as functions are."""
_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
_REFERENCE = """# API reference

This page is built from the docstrings by `python docs/build.py`. Every example runs as a test, in
an empty folder, after `import lithogen` and `import numpy as np`. Most programs need only the names
of `lithogen` itself. The [glossary](glossary.md) explains the terms.
"""
_GALLERY = """# Gallery

Each example is a script that you can run from a clone, as in `python examples/gallery/wells.py`. It
writes its picture into `out/`, or into the folder that you name after it. This page is built from
the scripts by `python docs/build.py`.

The examples on public data come last. Each says which files it needs, and looks for them in the
folder that the environment variable `LITHOGEN_DATA` names.
"""


class Entry(NamedTuple):
    """A public name, or a member of a public class."""

    name: str
    value: Any
    doc: str
    member: bool = False

    @property
    def sections(self) -> dict[str, str]:
        """By heading, with the opening text under ""."""
        parts = ["", *_HEADING.split(self.doc)]
        return dict(zip(parts[::2], parts[1::2], strict=True))

    @property
    def parameters(self) -> list[inspect.Parameter] | None:
        """None for what is not called."""
        value = self.value
        if inspect.isclass(value):
            if issubclass(value, Exception) or getattr(value, "_is_protocol", False):
                return None
        elif not inspect.isroutine(value) or isinstance(value, cached_property):
            return None
        return [p for p in inspect.signature(value).parameters.values() if p.name != "self"]

    def faults(self) -> list[str]:
        """What the docstring lacks."""
        if not self.doc:
            return ["a docstring"]
        owner = self.name.split(".")[-2]
        if (parameters := self.parameters) is None or (self.member and owner not in _WORKFLOW):
            return []
        terms = " ".join(term for term, _ in _items(self.sections.get("Parameters", "")))
        named = re.findall(r"\w+", terms)
        lacking = [f"parameter {p.name}" for p in parameters if p.name not in named]
        returns = inspect.signature(self.value).return_annotation not in (None, "None")
        if (
            returns
            and not inspect.isclass(self.value)
            and not {"Returns", "Yields"} & {*self.sections}
        ):
            lacking.append("Returns")
        return lacking + ["an example"] * (">>>" not in self.sections.get("Examples", ""))


def entries() -> Iterator[Entry]:
    """Each name in the `__all__` of lithogen or a subpackage, under its shortest path."""
    packages = [f"lithogen.{m.name}" for m in pkgutil.iter_modules(lithogen.__path__) if m.ispkg]
    seen: list[object] = []
    for package in ("lithogen", *packages):
        module = import_module(package)
        for name in sorted(getattr(module, "__all__", ()), key=str.casefold):
            value = getattr(module, name)
            if name.startswith("_") or any(value is other for other in seen):
                continue
            seen.append(value)
            if inspect.ismodule(value):
                continue
            ours = getattr(value, "__module__", "").split(".")[0] in ("lithogen", "train", "export")
            doc = _doc(value) if ours else _comments(Path(module.__path__[0])).get(name, "")
            yield Entry(f"{package}.{name}", value if ours else None, doc)
            if ours and inspect.isclass(value):
                yield from _members(f"{package}.{name}", value)


def reference() -> str:
    every, lines = list(entries()), [_REFERENCE]
    for package in dict.fromkeys(e.name.rpartition(".")[0] for e in every if not e.member):
        names = [e.name for e in every if e.name.rpartition(".")[0] == package]
        links = (f"[{name.split('.')[-1]}](#{anchor(name)})" for name in names)
        lines.append(f"- `{package}`: {', '.join(links)}")
    for entry in every:
        lines += ["", f"{'###' if entry.member else '##'} {entry.name}"]
        if (parameters := entry.parameters) is not None:
            call = f"{entry.name.split('.')[-1]}{_signature(parameters)}"
            lines += ["", "```python", textwrap.fill(call, 100, subsequent_indent="    "), "```"]
        for heading, text in entry.sections.items():
            lines += ["", *([f"**{heading}**", ""] if heading else []), _markdown(heading, text)]
    return "\n".join(lines) + "\n"


def examples() -> list[Path]:
    """The basic ones first, and those that need public data last."""
    first = {name: place for place, name in enumerate(_FIRST_EXAMPLES)}
    scripts = GALLERY.glob("[!_]*.py")
    return sorted(scripts, key=lambda p: (first.get(p.stem, 99), needs_data(p), p.stem))


def needs_data(script: Path) -> bool:
    return "LITHOGEN_DATA" in script.read_text("utf-8")


def needs_simulator(script: Path) -> bool:
    return "subprocess.run" in script.read_text("utf-8")


def gallery() -> str:
    contents, pages = [], []
    for script in examples():
        doc = ast.get_docstring(ast.parse(script.read_text("utf-8"))) or ""
        title, _, text = doc.partition("\n")
        title, path = title.rstrip("."), script.relative_to(DOCS.parent).as_posix()
        contents.append(f"- [{title}](#{anchor(title)})")
        picture = f"![{title}](pictures/{script.stem}.png)"
        pages += ["", f"## {title}", "", picture, text, "", f"The script is [{path}](../{path})."]
    return "\n".join([_GALLERY, *contents, *pages]) + "\n"


def anchor(heading: str) -> str:
    """As GitHub makes it."""
    return re.sub(r"[^\w\- ]", "", heading.strip().lower()).replace(" ", "-")


def _doc(value: object) -> str:
    """Neither an inherited one, nor the signature that a dataclass gets in place of one."""
    doc = inspect.cleandoc(value.__doc__ or "")
    return "" if doc.startswith(f"{getattr(value, '__name__', '')}(") else doc


def _members(path: str, owner: type) -> Iterator[Entry]:
    for name in vars(owner):
        value = getattr(owner, name, None)
        kind = inspect.isroutine(value) or isinstance(value, property | cached_property)
        ours = getattr(getattr(value, "fget", value), "__module__", "") == owner.__module__
        if kind and ours and name[0] != "_" and (_doc(value) or owner.__name__ in _WORKFLOW):
            yield Entry(f"{path}.{name}", value, _doc(value), member=True)


def _comments(package: Path) -> dict[str, str]:
    """The string that follows each constant or alias."""
    found = {}
    for path in sorted(package.glob("*.py")):
        body = ast.parse(path.read_text("utf-8")).body
        for statement, after in pairwise(body):
            if isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant):
                name = re.split(r"\W", ast.unparse(statement))[0]
                found[name] = inspect.cleandoc(str(after.value.value))
    return found


class _Elided:
    def __repr__(self) -> str:
        return "..."


def _signature(parameters: list[inspect.Parameter]) -> inspect.Signature:
    """With no annotations, since the Parameters section gives the types in words."""
    plain = []
    for parameter in parameters:
        default = parameter.default
        if default is not parameter.empty and not re.fullmatch(r"[^<]{1,30}", repr(default)):
            default = _Elided()
        plain.append(parameter.replace(annotation=parameter.empty, default=default))
    return inspect.Signature(plain)


def _items(text: str) -> list[tuple[str, str]]:
    """Each unindented line, and the indented text below it."""
    found = re.findall(r"^(\S.*)\n?((?:[ \t].*\n?|\n)*)", text, re.MULTILINE)
    return [(term, " ".join(meaning.split())) for term, meaning in found]


def _markdown(heading: str, text: str) -> str:
    if heading == "Examples":
        blocks = re.split(r"\n\n+", text.strip())
        return "\n\n".join(f"```pycon\n{b}\n```" if ">>>" in b else b for b in blocks)
    if heading not in ("Parameters", "Attributes", "Returns", "Yields", "Raises"):
        return text.strip()
    lines = []
    for term, meaning in _items(text):
        name, _, kind = term.partition(" : ")
        lines.append(f"- `{name}`" + f" ({kind})" * bool(kind) + f": {meaning}" * bool(meaning))
    return "\n".join(lines)


def store_picture(path: Path) -> None:
    """In few colours and at most 1,300 pixels wide, to keep the repository small."""
    image = Image.open(path).convert("RGB")
    image.thumbnail((1300, 2600), Image.Resampling.LANCZOS)
    few = image.quantize(128, Image.Quantize.FASTOCTREE)
    colours = np.reshape(few.getpalette(), (-1, 3))
    few.putpalette(np.where((colours > 250).all(axis=1)[:, None], 255, colours).ravel().tolist())
    few.save(DOCS / "pictures" / path.name, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--picture", type=Path, nargs="+", help="only store these in docs/pictures, made small")
    add("--check", action="store_true", help="only list the docstrings that fall short")
    arguments = parser.parse_args()
    if arguments.picture:
        for path in arguments.picture:
            store_picture(path)
        return
    if not arguments.check:
        (DOCS / "reference.md").write_text(reference(), "utf-8")
        (DOCS / "gallery.md").write_text(gallery(), "utf-8")
    for entry in entries():
        if faults := entry.faults():
            print(f"{entry.name} lacks {', '.join(faults)}")


if __name__ == "__main__":
    main()
