"""The findings about what was not tested, and about what is assumed there."""

from collections.abc import Iterator, Sequence

from fpdask.discovery.fitting.prior import PriorSamples
from fpdask.findings import Finding
from fpdask.results.records import Prediction
from fpdask.wording import option

_WIDE = 0.2  # a half-width that would change a design
_SAME_RANGE = (
    0.05  # a test that ends this close to a load, as a share of its strain, has reached it
)
# Soft tissue tears before it reaches this logarithmic strain, a stretch of 2.2.
_LARGEST_STRAIN_OF_TISSUE = 0.8


def about_bands(predictions: Sequence[Prediction], *, isotropic: bool) -> Iterator[Finding]:
    """Name each mode whose band is wide beyond what was tested, and the test that narrows it."""
    spreads = {each: _spread_beyond_the_test(each) for each in predictions}
    wide = [each for each in predictions if spreads[each] > _WIDE]
    if not isotropic and len(wide) > 1:
        widest = max(wide, key=spreads.__getitem__)
        yield Finding(
            "untested",
            f"Untested: {', '.join(map(_untested_part, wide))}. Materials that fit nearly as well "
            f"differ widely there. {_advice(widest)} would narrow that most.",
        )
        return
    if any(each.test == "pure_shear" for each in wide):  # one test serves both kinds of shear
        wide = [each for each in wide if each.test != "simple_shear"]
    for each in wide:
        size = f"±{100 * spreads[each]:.0f} %" if spreads[each] < 1 else "more than its own size"
        yield Finding(
            "untested",
            f"Untested: {_untested_part(each)}. There its stress is uncertain by {size}. "
            f"{_advice(each)} would narrow it.",
        )


def _spread_beyond_the_test(prediction: Prediction) -> float:
    """Zero if the whole range was tested. A wide band then shows the data's own scatter."""
    if has_reached(prediction, prediction.furthest):
        return 0.0
    rest, end = prediction.mode.rest, prediction.furthest
    start = rest if prediction.tested_to is None else prediction.tested_to
    return prediction.spread_over((prediction.load - start) / (end - rest) > 0)


def has_reached(prediction: Prediction, load: float) -> bool:
    """Whether a mode was tested as far as a load."""
    if prediction.tested_to is None:
        return False
    rest = prediction.mode.rest
    return (prediction.tested_to - rest) / (load - rest) > 1 - _SAME_RANGE


def _untested_part(prediction: Prediction) -> str:
    if prediction.tested_to is None:
        return prediction.test
    return f"{prediction.test} beyond {prediction.mode.load_name} {prediction.tested_to:.3g}"


def _advice(prediction: Prediction) -> str:
    return f"A test of {prediction.test} to {prediction.mode.load_name} {prediction.furthest:.3g}"


def about_the_prior(samples: PriorSamples | None, others: Sequence[Finding]) -> Iterator[Finding]:
    """Suggest the prior for tissue, if the data stiffens as no rubber does."""
    if samples is None or samples.is_typical or samples.prior.name != "rubber":
        return
    if any(finding.code in ("anisotropic", "compressible") for finding in others):
        return  # those say better what the material is
    if samples.strains.logarithmic < _LARGEST_STRAIN_OF_TISSUE:
        yield Finding(
            "unlike_rubber",
            "No rubber or gel behaves as this material does, so what they do is no guide to the "
            f"modes that were not tested. If it is soft tissue, give {option('prior', 'tissue')}.",
        )
