"""The list of inelastic laws."""

from importlib import import_module

from fpdask.errors import FpdaskError
from fpdask.materials.energies.model import Model, fibres_of, is_law, parts_of, uses_volume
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


def check_laws(model: Model) -> None:
    """Raise for laws in a sum with an energy that is not isotropic and isochoric."""
    laws = [part.name for part in parts_of(model) if is_law(part)]
    if laws and fibres_of(model):
        raise FpdaskError(f"{laws[0]} acts on isotropic energies only. Leave it or the fibres out.")
    if laws and (coupled := [part.name for part in parts_of(model) if uses_volume(part)]):
        raise FpdaskError(
            f"{laws[0]} acts on the isochoric stress alone, and {coupled[0]} uses J. Leave "
            f"{laws[0]} out, or take an energy without J and give it a theta_vol."
        )
