"""A simulated testing machine, which writes seeded records of a known material.

It knows nothing of how records are read. A program of travel or force is run on a fine grid of
times, and then logged with the faults of real instruments.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

STEPS = 6000  # of the fine grid, for each record
# The shear modulus is 1. Each model has its second parameter's range, and its stress in tension.
MODELS = {
    "neo_hooke": ((0, 0), lambda x, _: x - x**-2.0),
    "ogden": ((1.2, 6), lambda x, alpha: 2 / alpha * (x ** (alpha - 1) - x ** (-alpha / 2 - 1))),
    "demiray": ((0.05, 1), lambda x, b: (x - x**-2.0) * np.exp(b * (x**2 + 2 / x - 3))),
}


@dataclass
class Sample:
    """A record, what it takes to read it, and the truth about it."""

    table: pd.DataFrame
    test: str
    sizes: dict
    model: str
    shape: float
    modulus: float  # instantaneous
    traits: dict
    stretch: np.ndarray  # of each row, as the piece has it
    stress: np.ndarray  # of each row, without any fault of the instruments
    on_ramp: np.ndarray  # the rows of the last rising ramp, from contact to a hold or tear
    torn: np.ndarray  # the rows that have lost a fifth of their force to a tear
    scatter: float  # of the stress: white noise that misleads as much as noise and ripple

    def write(self, path):
        self.table.to_csv(path, index=False, float_format="%.7g")
        return {self.test: path, **self.sizes}


def between(random, low, high):
    """A number that is evenly spread on a logarithmic scale."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def program(random, traits, rows):
    """The times and levels of the controlled channel, where a full ramp has the size and time 1."""
    times, levels = [0.0], [0.0]

    def go(level, duration=None):
        times.append(times[-1] + (abs(level - levels[-1]) if duration is None else duration))
        levels.append(level)

    longest = max(rows / 25 - 1, 0.5)  # so that a ramp keeps some rows
    if traits["cycles"]:
        count = min(traits["cycles"], int(longest / 2))
        grows = random.random() < 0.4
        for number in range(count):
            go((number + 1) / (count + 1) if grows else 1)
            go(0)
        traits["cycles"] = count
    ramp = times[-1], times[-1] + 1
    go(1)
    if traits["stay"]:
        go(1, min(between(random, 1, 50), max(longest, 1)))
    if traits["unloads"]:
        go(0)
    return np.array(times), np.array(levels), ramp


def remembered(values, time, tau):
    """The integral of exp(-(t - s) / tau) over the changes of the values."""
    out, keep = np.zeros(len(values)), np.exp(-np.diff(time) / tau)
    for at, change in enumerate(np.diff(values) * np.sqrt(keep)):
        out[at + 1] = out[at] * keep[at] + change
    return out


def respond(random, traits, level, time, elastic, reach):
    """The strain and the stress, both positive, of a quasi-linear viscous piece."""
    share, tau = traits["viscous"], between(random, 0.3, 10)
    if traits["control"] == "travel":
        stress = elastic(reach * level)
        return reach * level, (1 - share) * stress + share * remembered(stress, time, tau)
    strains = np.linspace(0, reach, 2000)
    stress = (1 - share) * elastic(reach) * level
    spring = (stress - share * remembered(stress, time, tau / (1 - share))) / (1 - share)
    return np.interp(spring, elastic(strains), strains), stress


def make_record(seed, most_rows=100_000):
    random = np.random.default_rng(seed)

    def chance(probability):
        return bool(random.random() < probability)

    rows, way = int(between(random, 50, most_rows)), -1 if chance(0.4) else 1
    model = str(random.choice(list(MODELS)))
    shape, modulus = random.uniform(*MODELS[model][0]), between(random, 0.003, 3)
    reach = random.uniform(0.15, 0.55) if way < 0 else between(random, 0.15, 1.2)
    stay = chance(0.4)
    traits = {
        "control": "force" if chance(0.3) else "travel",
        "stay": stay,
        "viscous": random.uniform(0.15, 0.6) if stay and chance(0.75) else 0,
        "cycles": int(random.integers(1, 8)) if not stay and chance(0.4) else 0,
        "tear": str(random.choice(["runs on", "stops", "returns"])) if chance(0.3) else "",
        "approach": between(random, 0.03, 1.5) if chance(0.35) else 0,
        "rows": rows,
    }
    traits["unloads"] = not traits["tear"] and chance(0.3)
    traits["preload"] = (
        random.uniform(0.002, 0.02) if not traits["approach"] and chance(0.25) else 0
    )

    def elastic(strain):
        return way * modulus * MODELS[model][1](1 + way * strain, shape)

    times, levels, ramp = program(random, traits, rows)
    time = np.union1d(np.linspace(0, times[-1], STEPS // 2), np.linspace(*ramp, STEPS // 2))
    level = np.interp(time, times, levels)
    if chance(0.15):  # a drive that starts and stops gently
        traits["gentle"] = True
        level = (1 - np.cos(np.pi * level)) / 2
    strain, stress = respond(random, traits, level, time, elastic, reach)
    track = pd.DataFrame({"time": time, "travel": strain, "strain": strain, "stress": stress})
    track["ramp"], track["left"] = (time >= ramp[0]) & (time <= ramp[1]), 1.0
    track = torn(random, traits, started(random, traits, track))
    sizes = {"length": round(between(random, 2, 60), 2), "area": round(between(random, 2, 400), 2)}
    logged = sampled(random, traits, track, rows)
    table, scatter = instruments(random, traits, logged, way, sizes)
    return Sample(
        table=table,
        test="uniaxial" if way > 0 else "compression",
        sizes=sizes,
        model=model,
        shape=shape,
        modulus=modulus,
        traits=traits,
        stretch=1 + way * logged["strain"].to_numpy(),
        stress=way * logged["stress"].to_numpy(),
        on_ramp=logged["ramp"].to_numpy() > 0.99,
        torn=logged["left"].to_numpy() < 0.8,
        scatter=scatter,
    )


def started(random, traits, track):
    """The track after an idle time and an approach, or only from a preload on."""
    if traits["preload"]:
        track = track[
            (track["stress"] >= traits["preload"] * track["stress"].max()).cummax()
        ].copy()
        track["travel"] -= track["travel"].iloc[0]
    reach, first = track["travel"].max(), track.iloc[0]
    gap, speed = (
        traits["approach"] * reach,
        reach * (between(random, 1, 5) if random.random() < 0.3 else 1),
    )
    idle = between(random, 0.02, 0.5) if random.random() < 0.3 else 0
    before = pd.DataFrame([first, first]).assign(travel=-gap, ramp=False)
    before["time"] = first["time"] - gap / speed - np.array([idle, 0]) - [2e-9, 1e-9]
    track = pd.concat([before, track], ignore_index=True)
    track["travel"] += gap
    return track


def torn(random, traits, track):
    """The track with a tear at its end, after which the machine runs on, stops or returns."""
    if not traits["tear"]:
        return track
    last, reach = track.iloc[-1], track["strain"].max()
    tearing = between(random, 0.001, 0.08)
    time = np.linspace(0, tearing + between(random, 0.01, 0.5), 400)[1:]
    left = np.clip(1 - time / tearing, 0, 1) ** random.choice([0.5, 1, 2])
    rest = random.uniform(0.1, 0.5) if random.random() < 0.2 else 0  # a ligament holds
    left = rest + (1 - rest) * left
    moved = {
        "runs on": reach * time,
        "stops": 0 * time,
        "returns": reach * np.maximum(np.minimum(time, 3 * tearing - 2 * time), -1),
    }[traits["tear"]]
    after = {"time": last["time"] + time, "travel": last["travel"] + moved, "left": left}
    after |= {"strain": last["strain"], "stress": last["stress"] * left, "ramp": False}
    return pd.concat([track, pd.DataFrame(after)], ignore_index=True)


def sampled(random, traits, track, rows):
    """The rows that are logged: evenly in time, or more often while the channels change."""
    track = track.astype(float)
    effort = track["time"].to_numpy() - track["time"].iloc[0]
    if random.random() < 0.25:
        traits["uneven"] = True
        change = sum(
            track[name].diff().abs().fillna(0).cumsum() / np.ptp(track[name])
            for name in ("travel", "stress")
        )
        effort = effort / effort[-1] + change.to_numpy() / change.iloc[-1]
    picks = np.linspace(0, effort[-1], rows)
    return pd.DataFrame({name: np.interp(picks, effort, track[name]) for name in track})


def instruments(random, traits, logged, way, sizes):
    """The table that the machine writes, and the scatter of its stress."""
    rows, time = len(logged), logged["time"].to_numpy() - logged["time"].iloc[0]
    force, travel = logged["stress"].to_numpy().copy(), logged["travel"].to_numpy().copy()
    peak, reach = force.max(), logged["strain"].max()
    noise = traits["noise"] = between(random, 0.001, 0.03) if random.random() < 0.9 else 0
    ripple = traits["ripple"] = between(random, 0.002, 0.03) if random.random() < 0.4 else 0
    period = traits["period"] = between(random, 0.005, 0.15)
    phase = 2 * np.pi * (time / period + random.random())
    grows = np.maximum(force / peak, 0.3) if random.random() < 0.2 else 1
    force += peak * noise * grows * random.normal(size=rows)
    force += peak * ripple * (np.sin(phase) + random.uniform(0, 0.3) * np.sin(2 * phase)) / 1.15
    if random.random() < 0.1:  # a spike or two
        traits["spikes"] = True
        force[random.integers(1, rows - 1, 2)] += peak * random.uniform(-0.15, 0.15, 2)
    if random.random() < 0.5:
        traits["jitter"] = between(random, 1e-4, 3e-3)
        travel += reach * traits["jitter"] * random.normal(size=rows)
    if random.random() < 0.2:  # a load cell that is far too large
        step = peak * between(random, 0.001, 0.02)
        force, noise = step * np.round(force / step), np.hypot(noise, step / peak / np.sqrt(12))
    signs = -1 if way < 0 and random.random() < 0.5 else 1
    if random.random() < 0.4:
        traits["tare"] = between(random, 0.01, 2) * random.choice([-1, 1])
    if random.random() < 0.4:
        traits["position"] = between(random, 0.05, 20) * random.choice([-1, 1])
    table = {
        "Time (s)": time * between(random, 1, 300),
        "Position (mm)": signs * (travel + reach * traits.get("position", 0)) * sizes["length"],
        "Force (N)": signs * (force + peak * traits.get("tare", 0)) * sizes["area"],
    }
    if random.random() < 0.15:
        traits["untimed"] = True
        del table["Time (s)"]
    rows_of_a_wave = max(period * np.sum(logged["ramp"] > 0.99), 1)
    return pd.DataFrame(table), peak * np.hypot(noise, ripple * np.sqrt(rows_of_a_wave / 2) / np.pi)
