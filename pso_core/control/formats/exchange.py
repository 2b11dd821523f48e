"""A definition as the text of another tool's file, with a notice of what that changes."""

from pso_core import checks
from pso_core.control.building import essence
from pso_core.control.definition import PIECEWISE, Definition
from pso_core.control.formats import drift, fcl_reader, fis_reader, fis_writer
from pso_core.control.formats.fcl_writer import Writer
from pso_core.control.formats.fis_form import for_matlab
from pso_core.control.formats.fuzzylite_writer import FuzzyliteWriter
from pso_core.control.formats.other_tools import obstacles, without_ramps
from pso_core.control.unseen_terms import unseen_notices
from pso_core.errors import InputError

FCL_WRITERS = {"jfuzzylogic": Writer, "fuzzylite": FuzzyliteWriter}


def as_fis(definition: Definition) -> tuple[str, list[str]]:
    form, changes = for_matlab(definition)
    notices = []
    if form != definition or changes:
        changes += unseen_notices(form)
        notices = drift.notices("a .fis file", definition, form, changes)
    form = without_ramps(form)
    return fis_writer.write(form), notices + obstacles(form)


def as_fcl(definition: Definition, dialect: str) -> tuple[str, list[str]]:
    writer = FCL_WRITERS[checks.one_of("dialect", dialect, FCL_WRITERS, "dialect")]
    text, changes = writer(definition).written()
    return text, drift.notices("FCL", definition, fcl_reader.read(text, "FCL")[0], changes)


def exact_fis(definition: Definition) -> str | None:
    """The .fis text, if it reads back as this very definition."""
    if definition.is_sampled or any(
        t.shape == PIECEWISE for v in definition.variables for t in v.terms
    ):
        return None
    try:
        text = fis_writer.write(for_matlab(definition)[0])
        return text if essence(fis_reader.read(text, "fis")[0]) == essence(definition) else None
    except InputError:
        return None


def nearest_fis(definition: Definition) -> str:
    """Without a notice; and empty if no .fis file comes near."""
    try:
        return fis_writer.write(for_matlab(definition)[0])
    except InputError:
        return ""
