"""Keeps the import paths of earlier releases working, for programs and for pickles."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each line has a released module, and then the modules that now hold its names.
_TABLE = """
archive workflows.many_files
cli.running cli.run_options
cli.watching files.folders.following
cli.wording _util.naming
estimation.channels tracking.channels
estimation.flags results.flags
estimation.results results.readings results.flags
estimation.shifts tracking.shifts
estimation.windows tracking.windows
estimation.workflow estimation.one_grating
fem.steps workflows.load_steps
files.cells files.text.cells
files.database recording.schema recording.spectra
files.enlight files.formats.enlight
files.following files.folders.following
files.header files.text.header
files.limits source.limits
files.options source.options
files.recording frames
files.row_logs files.tables.row_logs
files.rows files.tables.rows
files.source files.open_file
files.table files.tables.table
files.times files.text.times
files.units source.units
fitting.sequence fitting.grating_fit
fitting.series workflows.profile_series
inspection workflows.inspection
instruments.address instruments.kinds source.protocol
instruments.capture workflows.capture
instruments.emulator emulation.emulator
instruments.scenes emulation.scenes
measurement simulation.measurement
monitor monitoring.monitor
monitoring.events monitoring.limits
monitoring.feeds instruments.source
monitoring.inside monitoring.monitor
monitoring.live monitoring.run
monitoring.locks recording.locks
monitoring.origins recording.origins
monitoring.recorded recording.reader monitoring.references
monitoring.recorder recording.writer
scanning simulation.interrogator
viewer.advice results.flags
workers workflows.workers
"""
_MOVED = {f"{__package__}.{old}": new for old, *new in map(str.split, _TABLE.strip().splitlines())}


class _Finder(MetaPathFinder, Loader):
    """Gives the module that replaces a moved one, or a new module with the names of several."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        homes = [import_module(f".{home}", __package__) for home in _MOVED[module.__name__]]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]
        for home in reversed(homes):
            names = vars(home).items()
            vars(module).update({n: v for n, v in names if n[:2] != "__" or n == "__doc__"})


def keep_import_paths() -> None:
    """Let Python find the moved modules. It asks this finder only after its own have failed."""
    sys.meta_path.append(_Finder())
