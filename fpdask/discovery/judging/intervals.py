"""The intervals of the parameters, and which parameters the data leaves open."""

from collections.abc import Iterator, Mapping

from fpdask.discovery.fitting.fits import Fit
from fpdask.findings import Finding
from fpdask.materials.energies.catalogue import allowed_range
from fpdask.materials.material import as_one_model, parameter_labels


def intervals(fit: Fit, half_widths: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    """An interval about each parameter, inside the range that the parameter may have."""
    ends = {}
    for label, (position, name) in parameter_labels(fit.material).items():
        term = fit.material.terms[position]
        low, high = fit.plan.library_of(term).interval(term, name, half_widths.get(label, 0.0))
        value, (least, greatest) = term.parameters[name], allowed_range(term.model, name)
        # A user's own grid may have put the value itself outside the range.
        ends[label] = float(max(low, min(least, value))), float(min(high, max(greatest, value)))
    return ends


def about_parameters(fit: Fit, half_widths: Mapping[str, float]) -> Iterator[Finding]:
    """Name the parameters whose uncertainty is as large as their value."""
    # Half-widths that come from a database's entries have the labels of its columns.
    sizes = {label: abs(value) for label, value in as_one_model(fit.material)[1].items()}
    for label, (position, name) in parameter_labels(fit.material).items():
        term = fit.material.terms[position]
        sizes[label] = fit.plan.library_of(term).size_of(term, name)
    if loose := [label for label, width in half_widths.items() if 0 < sizes[label] <= width]:
        yield Finding(
            "undetermined",
            f"The data cannot determine {', '.join(loose)}: the uncertainty is as large as the "
            "value. Add another kind of test or larger strains, or use a simpler model.",
        )
