"""The intervals of the parameters, and which parameters the data leaves open."""

from collections.abc import Iterator, Mapping

import numpy as np

from fpdask.discovery.fitting.fits import Fit
from fpdask.findings import Finding
from fpdask.materials.energies.catalogue import allowed_range
from fpdask.materials.energies.model import is_angle, is_law, is_stiffness
from fpdask.materials.material import Material, as_one_model, is_scale, parameter_labels

_WIDEST_FACTOR = 1e6  # an interval that is wider than this is open
_HALF_A_TURN_OF_A_FIBRE = 90.0  # degrees


def intervals(
    material: Material, half_widths: Mapping[str, float]
) -> dict[str, tuple[float, float]]:
    """An interval about each parameter, inside the range that the parameter may have.

    A lone stiffness or a relaxation time trades against others by ratios, so its interval is
    symmetric in the logarithm.
    """
    ends = {}
    for label, (position, name) in parameter_labels(material).items():
        term = material.terms[position]
        value, width = term.parameters[name], half_widths.get(label, 0.0)
        low, high = value - width, value + width
        if is_angle(term.model, name) and width > _HALF_A_TURN_OF_A_FIBRE:
            low, high = -np.inf, np.inf
        elif is_scale(term, name) or (is_law(term.model) and value):
            is_open = width > np.log(_WIDEST_FACTOR) * abs(value)
            factor = np.inf if is_open else np.exp(width / abs(value))
            low, high = sorted([value / factor, value * factor])
        least, greatest = allowed_range(term.model, name)
        # A user's own grid may have put the value itself outside the range.
        ends[label] = float(max(low, min(least, value))), float(min(high, max(greatest, value)))
    return ends


def about_parameters(fit: Fit, half_widths: Mapping[str, float]) -> Iterator[Finding]:
    """Name the parameters whose uncertainty is as large as their value."""
    material, bounds = fit.material, fit.plan.bounds(fit.material)
    places = parameter_labels(material)
    values = material.parameters | as_one_model(material)[1]
    loose = []
    for label, width in half_widths.items():
        size = abs(values[label])
        if label in places:
            term, name = material.terms[places[label][0]], places[label][1]
            if is_angle(term.model, name):
                continue  # which has no size, and findings of its own
            if size and label in bounds and not is_stiffness(term.model, name):
                size = max(size, (bounds[label].step or 0) / 2)  # near zero, it may be well known
        if 0 < size <= width:
            loose.append(label)
    if loose:
        yield Finding(
            "undetermined",
            f"The data cannot determine {', '.join(loose)}: the uncertainty is as large as the "
            "value. Add another kind of test or larger strains, or use a simpler model.",
        )
