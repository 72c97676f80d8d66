"""The inelastic laws, against direct quadrature and an ODE solver."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import fpdask
from fpdask import FpdaskError, Material
from tests.samples import history

SPRING = Material("mooney_rivlin", c10=0.3, c01=0.1)
TIMES, STRETCHES = [0, 4, 12, 15, 40], [1, 2.5, 2.5, 1.2, 1.2]


def stress(material, test="uniaxial", loads=STRETCHES, points=1, times=TIMES):
    run = {"test": test, "time": times, "stretch": loads, "points": points}
    return fpdask.simulate(history(run), material).curves[0].value[::points]


def gradient(test, time, loads):
    x = np.interp(time, TIMES, loads)
    return (
        np.diag([x, x**-0.5, x**-0.5])
        if test == "uniaxial"
        else np.eye(3) + x * np.eye(3, k=1) * [0, 1, 0]
    )


def recorded(test, f, piola):
    cauchy = f @ piola @ f.T
    return (cauchy[0, 0] - cauchy[2, 2]) / f[0, 0] if test == "uniaxial" else cauchy[0, 1]


def spring(f):
    c = f.T @ f
    raw = 2 * 0.3 * np.eye(3) + 2 * 0.1 * (np.trace(c) * np.eye(3) - c)
    return raw - np.sum(raw * c) / 3 * np.linalg.inv(c)


CASES = [("uniaxial", STRETCHES), ("simple_shear", [0, 3, 3, -1, -1])]


@pytest.mark.parametrize(("test", "loads"), CASES)
def test_the_convolution_equals_direct_quadrature(test, loads):
    g, tau, expected = 0.6, 3.0, []
    for end in TIMES:
        now = gradient(test, end, loads)

        def faded(s, now=now, end=end):
            return (
                np.exp((s - end) / tau)
                / tau
                * recorded(test, now, spring(gradient(test, s, loads)))
            )

        memory = quad(faded, 0, end, points=[t for t in TIMES if 0 < t < end] or None)[0]
        expected.append((recorded(test, now, spring(now)) - g * memory) / (1 - g))
    found = stress(SPRING + Material("prony", g=g, tau=tau), test, loads)
    assert found == pytest.approx(expected, abs=1e-4 * np.max(expected))


@pytest.mark.parametrize(("test", "loads"), CASES)
@pytest.mark.parametrize("tau", [0.05, 3.0, 100.0])
def test_a_maxwell_branch_follows_its_differential_equation(test, loads, tau):
    def rate(time, flat):
        f, viscous = gradient(test, time, loads), flat.reshape(3, 3)
        return (f.T @ f - np.trace(f.T @ f @ np.linalg.inv(viscous)) * viscous / 3).ravel() / tau

    solved = solve_ivp(
        rate, (0, 40), np.eye(3).ravel(), "LSODA", TIMES, rtol=1e-9, atol=1e-10, max_step=1
    )
    expected = [
        recorded(
            test,
            f := gradient(test, time, loads),
            spring(f) + 2 * np.linalg.inv(flat.reshape(3, 3)),
        )
        for time, flat in zip(TIMES, solved.y.T, strict=True)
    ]
    found = stress(SPRING + Material("maxwell", mu=2, tau=tau), test, loads)
    assert found == pytest.approx(expected, abs=1e-4 * np.max(expected))


def test_mullins_softens_only_below_the_largest_energy():
    from scipy.special import erf

    loads = np.array([1, 2, 1.5, 2, 3, 2])
    energy = loads**2 + 2 / loads - 3
    peak = np.maximum.accumulate(energy)
    expected = 2 * (loads - loads**-2) * (1 - erf((peak - energy) / (0.5 + 0.2 * peak)) / 2)
    material = Material("neo_hooke", c10=1) + Material("mullins", r=2, m=0.5, beta=0.2)
    assert stress(material, loads=loads.tolist(), times=list(range(6))) == pytest.approx(expected)


LAWS = [
    Material("prony", g=0.7, tau=2),
    Material("maxwell", mu=2, tau=2),
    Material("mullins", r=1.5, m=0.3, beta=0.1),
]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.model)
def test_the_stress_does_not_depend_on_the_sampling(law):
    sparse, dense = (stress(SPRING + law, points=points) for points in (1, 3000))
    assert sparse == pytest.approx(dense, abs=1e-4 * dense.max())


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.model)
@pytest.mark.parametrize("seed", range(4))
def test_no_closed_history_gives_back_more_work_than_it_took(law, seed):
    random = np.random.default_rng(seed)
    loads, times = [1, *random.uniform(0.6, 3, 5), 1], np.cumsum(np.exp(random.uniform(-3, 3, 7)))
    run = {"time": times.tolist(), "stretch": loads, "points": 400}
    (curve,) = fpdask.simulate(history(run), SPRING + law).curves
    assert np.trapezoid(curve.value, curve.load) > 0


@pytest.mark.parametrize(
    ("spec", "material", "message"),
    [
        ("strip", SPRING + LAWS[0], "Specimens with a history are not supported"),
        ("paper-homogeneous", SPRING + LAWS[2], 'kind = "history"'),
        (history({"stretch": [1, 2]}), LAWS[1], "needs an energy"),
        (history({"stretch": [1, 2], "time": [1, 0]}), SPRING, "backwards"),
        (history({"stretch": [1, 2]}), SPRING + LAWS[0] + LAWS[0], "no solution"),
    ],
)
def test_what_has_no_history_is_refused(spec, material, message):
    with pytest.raises(FpdaskError, match=message):
        fpdask.simulate(spec, material)
