"""The list of inelastic laws."""

from importlib import import_module

from fpdask.errors import FpdaskError
from fpdask.materials.energies.model import Model, fibres_of, is_law, parts_of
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


def refuse_laws_with_fibres(model: Model) -> None:
    """Raise for a sum that has both, since the laws take the long-term stress to be isotropic."""
    laws = [part.name for part in parts_of(model) if is_law(part)]
    if laws and fibres_of(model):
        raise FpdaskError(f"{laws[0]} acts on isotropic energies only. Leave it or the fibres out.")
