"""The list of inelastic laws."""

from importlib import import_module

from fpdask.materials.energies.model import Model, is_law
from fpdask.materials.inelastic.law import InelasticLaw

# Each name is a file in this folder, which defines ``LAW``. Read this dict when you need it and
# keep no copy, so that a law which is added later is known everywhere.
LAWS: dict[str, InelasticLaw] = {
    name: import_module(f"{__package__}.{name}").LAW
    for name in (
        "prony",
        "maxwell",
        "mullins",
    )
}


def law_of(model: Model) -> InelasticLaw | None:
    """The law that a term's model stands for, or None if the model is an energy or a sum."""
    return LAWS[model.name] if is_law(model) else None
