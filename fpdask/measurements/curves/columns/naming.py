"""Recognising the test, the direction and the axis that a label, a heading or a title names."""

import re
from collections.abc import Collection

from fpdask.errors import reject_unknown
from fpdask.experiments.modes import BIAXIAL, TESTS
from fpdask.measurements.tables import vocabulary as words

UNIAXIAL, EQUIBIAXIAL, SHEAR = "uniaxial", "equibiaxial", "simple_shear"
_SHORT_NAMES = {"ut": UNIAXIAL, "et": EQUIBIAXIAL, "ebt": EQUIBIAXIAL, "ps": "pure_shear"}


def test_in(text: str) -> str | None:
    """The test that free text names. An axis counts only as it is spelled in ``shear_12``."""
    spelled = re.search(r"(uniaxial|shear)_\d+", text.lower())
    if spelled and spelled[0] in TESTS:
        return spelled[0]
    return words.first_match(words.TEST_NAMES, text)


def tests_labelled(labels: list[str], asked: str | None) -> list[str | None]:
    """The test that each label of rows names. A bare "shear" is the kind that was asked for."""
    shear = asked and ("pure_shear" if asked == "pure_shear" else SHEAR)
    known = _SHORT_NAMES | {"shear": shear} | {name: name for name in TESTS}
    tests = []
    for label in labels:
        name = words.fold(label).replace(" ", "_")
        if re.fullmatch(r"(uniaxial|(simple_)?shear)_([\d_]+|[xyz]{1,2})", name):
            reject_unknown([name], TESTS, "experiment")  # an axis is never dropped
        test = known.get(name) or test_in(label) or (direction_in(label) and UNIAXIAL)
        tests.append(test if test in TESTS else None)
    return tests


def family(test: str) -> str:
    """The test without its axes, as a file with one deformation would call it."""
    if test == BIAXIAL:
        return EQUIBIAXIAL
    return SHEAR if test in TESTS and not TESTS[test].rest else test.rstrip("_123")


def meant_by(test: str, names: Collection[str | None]) -> list[str]:
    """Those of a file's ``names`` that a user who asks for ``test`` means."""
    plain = family(test)
    related = [name for name in names if name and family(name) == plain]
    if test in (plain, BIAXIAL):
        return related
    return [test] if test in names else [name for name in related if name == plain]


def direction_in(*texts: str) -> str | None:
    """Tension or compression, from the first text that names only one of them."""
    for text in map(words.fold, texts):
        pushed = bool(words.COMPRESSION.search(text))
        if pushed != bool(words.TENSION.search(text)):
            return "compression" if pushed else "tension"
    return None


def axis_in(name: str) -> int | None:
    """0 for ``Force X``, ``XForce``, ``Fx`` or ``stress_11``, and 1 for the other axis."""
    text = words.fold(re.sub(r"(?<=[a-z])(?=[XY]+\b)|(?<=\b[XY])(?=[A-Z])", " ", name))
    marks = re.findall(r"\b(?:[fdusel]|sigma|lambda|eps|σ|λ|ε)?([xy])\1?\b", text)
    marks = marks or re.findall(r"\b([12])\1?\b", text) or re.findall(r"\b[ab]$", text)
    return int(marks[-1] in "y2b") if marks else None
