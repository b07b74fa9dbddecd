"""Where a run's ensemble goes: checked before the work starts, and written when it ends."""

import glob
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from lithogen.ensemble import Ensemble
from lithogen.errors import OutputError
from lithogen.execution.spool import held_bytes, is_begun
from lithogen.formats.grids.parts import grid_parts
from lithogen.formats.writers.dispatch import check_output, check_path, output_bytes, output_files
from lithogen.formats.writers.table import write_table
from lithogen.geology import Grid
from lithogen.geology.variable import Variable
from lithogen.messages import Note, first_few
from lithogen.system.files import together
from lithogen.system.resources import require_disk


@dataclass(frozen=True)
class Destination:
    path: Path
    """Its extension names the format."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """As for `Ensemble.save`."""
    report: Path | None = None
    takes_table: bool = False
    """Whether the table of what the members drew goes beside it, if they drew anything."""

    @property
    def table(self) -> Path:
        return self.path.with_name(f"{self.path.stem}_drawn.csv")

    @property
    def spool(self) -> Path:
        """The folder that holds the realizations until the output is whole."""
        return Path(f"{self.path}.partial")

    def check(
        self,
        variable: Variable,
        grid: Grid,
        numbers: Sequence[int],
        inputs: Iterable[str | PathLike[str]] = (),
        resume: bool = False,
    ) -> None:
        """Refuse what `write` could not do, or could do only by replacing one of the `inputs`."""
        check_output(
            self.path, variable.legend, variable.bands, grid, len(numbers), **self.settings
        )
        files = output_files(self.path, variable, grid, numbers, **self.settings)
        if self.report is not None:
            if self.report.suffix.lower() not in (".html", ".htm"):
                raise OutputError(f"The report is a web page. End {self.report} in .html.")
            check_path(self.report)
        refuse_replacing([*files, self.table, *filter(None, [self.report])], inputs)
        if resume and not is_begun(self.spool) and files[-1].exists():
            raise OutputError(
                f"There is nothing to resume: {self.path} is written, and there is no unfinished "
                f"run in {self.spool}. Drop --resume to replace it."
            )

    def write(self, ensemble: Ensemble, note: Note) -> list[Path]:
        """Write all of the files or none, and return their paths."""
        files = output_files(
            self.path, ensemble.variable, ensemble.grid, ensemble.members.tolist(), **self.settings
        )
        replaced = [str(path) for path in (*files, self.report) if path and path.exists()]
        with together():
            paths = ensemble.save(self.path, note=note, **self.settings)
            if self.takes_table and ensemble.drawn:
                write_table(self.table, {"member": ensemble.members, **ensemble.drawn})
                paths.append(self.table)
            if self.report is not None:
                paths.append(ensemble.report(self.report))
        if replaced:
            note(f"Replaced {first_few(replaced)}.")
        return paths


def require_room(planned: Sequence[tuple[Destination, Variable, Grid]], n: int) -> None:
    """Refuse outputs of `n` realizations that do not fit their disks together.

    The realizations wait in a spool beside the first output, and that counts too.
    """
    needed: Counter[int] = Counter()
    for position, (destination, variable, grid) in enumerate(planned):
        path = destination.path.absolute()
        folder = next(up for up in path.parents if up.is_dir())
        disk = folder.stat().st_dev
        needed[disk] += output_bytes(path, variable.bands, grid, n, **destination.settings)
        if position == 0:
            spools = path.parent.glob(f"{glob.escape(path.name)}*.partial")
            needed[disk] += n * variable.nbytes(grid.cells) - sum(map(held_bytes, spools))
        require_disk(folder, needed[disk], f"Writing {n:,} realizations of {grid.cells:,} cells")


def refuse_replacing(outputs: Iterable[Path], inputs: Iterable[str | PathLike[str]]) -> None:
    """Files are compared by identity, so a link or another letter case does not hide one."""
    existing, given = [path for path in outputs if _identity(path)], list(map(Path, inputs))
    if any(path.suffix.lower() in (".grdecl", ".inc", ".dis") for path in existing):
        given += [part for path in given for part in grid_parts(path)]
    read = set(map(_identity, given))
    for output in existing:
        if _identity(output) in read:
            raise OutputError(f"{output} is an input too, and would be lost. Choose another name.")


def _identity(path: Path) -> tuple[int, int] | Path | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    # Some network drives do not number their files.
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()
