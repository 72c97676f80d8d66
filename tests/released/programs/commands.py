"""The command line: its flags, statuses, files and JSON."""

import io
from pathlib import Path

import pandas as pd
from distributed import Security

import fpdask
from tests.released.promises import Close, KeysAndTypes
from tests.released.running import since
from tests.released.storing import kinds_of
from tests.released.tools import (
    REFINED,
    SOLVED,
    cluster,
    command,
    fit,
    json_output,
    kind_of_file,
    output,
    recovered,
    winner,
)


@since("0.1.0")
def simulate():
    printed = output("simulate homogeneous.toml --model power_law --set mu=0.7 --set n=1.7")
    block = (
        "simulate specimen.toml --mesh block.msh --model neo_hooke --set c10=1 --set theta_vol=2"
    )
    output(f"{block} --noise 0.01 --seed 3 -o noisy.csv")
    again = output(f"{block} --noise 0.01 --seed 3")
    is_repeatable = again == Path("noisy.csv").read_text()
    output(f"{block} --output noisy.csv --field field.csv --overwrite")
    return {
        "printed": pd.read_csv(io.StringIO(printed)).to_dict("list"),
        "repeatable": is_repeatable,
        "forces": Close(pd.read_csv("noisy.csv").to_dict("list"), SOLVED),
        "field": Close(pd.read_csv("field.csv").abs().max().to_dict(), SOLVED),
    }


@since("0.1.0")
def discover_on_stored_databases(release):
    score = "" if release == "0.1.0" else "--select score"
    tests = f"discover homogeneous.csv --db homogeneous.nc {score}"
    block = f"discover specimen.csv --db specimen/ {score}"
    lines = {
        "narrowed": f"{tests} --models ogden,power_law --exclude ogden --top 2 --weights equal",
        "solver": f"{tests} --for calculix --polyconvex --sparsity 0.01 --weights uniaxial=2",
        "specimen": f"{block} --length 2 --thickness 4 --displacement-penalty 0.5",
    }
    answers = {name: winner(json_output(line), SOLVED) for name, line in lines.items()}
    return answers | {"text": "ogden" in output(tests)}


@since("0.1.0")
def from_a_file_to_a_card():
    output("simulate homogeneous.toml --model power_law --set mu=0.7 --set n=1.7 -o own.csv")
    own = json_output(
        "discover own.csv --models-from homogeneous.toml --models power_law,gent --refine"
    )
    Path("fit.png").write_bytes(b"")
    Path("result.json").write_text(
        output(
            "discover uniaxial=tension.csv --terms auto --refine --for abaqus --json "
            "--plot fit.png --report fit.html --bulk-modulus 2000 --overwrite"
        )
    )
    return {
        "own model": recovered(own),
        "keys with an own model": KeysAndTypes(own),
        "fit": fit(fpdask.Result.load("result.json")),
        "files": [kind_of_file("fit.png"), kind_of_file("fit.html")],
        "card": "*HYPERELASTIC" in output("export result.json --format abaqus"),
    }


@since("0.2.0")
def fibres_and_histories():
    for name, spec, term, values in [
        ("relaxing", "history", "maxwell", "mu_2=0.5 tau_2=3"),
        ("softening", "history", "mullins", "r_2=2 m_2=0.3 beta_2=0"),
        ("tissue", "fibres", "fibre_exp", "k1_2=0.6 k2_2=1.5 kappa_2=0 angle_2=0"),
    ]:
        settings = " ".join(f"--set {value}" for value in ["c10_1=0.4", *values.split()])
        output(f"simulate {spec}.toml --model neo_hooke+{term} {settings} -o {name}.csv")
    maxwell = json_output("discover relaxing.csv --viscous maxwell --models neo_hooke")
    return {
        "maxwell": Close(maxwell["branches"], REFINED),
        "either law": fit(json_output("discover --viscous relaxing.csv --models neo_hooke")),
        "mullins": fit(json_output("discover softening.csv --mullins --models neo_hooke")),
        "axes": fit(
            json_output("discover tissue.csv --fibres axes --terms 2 --models neo_hooke,fibre_exp")
        ),
    }


@since("0.1.0")
def info(release):
    answers = {}
    for kind in kinds_of(release):
        facts = json_output(f"info {kind}.nc --verify")
        answers[kind] = _facts(facts)
    answers["folder"] = _facts(json_output("info homogeneous/"))
    return answers


def _facts(facts):
    """The description without its formulas, whose spelling is not promised."""
    keys = KeysAndTypes(facts)
    models = {name: model | {"energy": True} for name, model in facts["models"].items()}
    return {"facts": facts | {"models": models}, "keys": keys}


@since("0.1.0")
def info_on_a_spec():
    line = "info specimen.toml --mesh block.msh --samples 2 --models demiray"
    facts = json_output(f"{line} --plot mesh.pdf --overwrite")
    # The size on disk is an estimate.
    return _facts(facts | {"bytes": 0}) | {"plot": kind_of_file("mesh.pdf")}


@since("0.1.0")
def on_a_cluster():
    keys = Security.temporary()
    Path("cert.pem").write_text(keys.tls_client_cert)
    Path("key.pem").write_text(keys.tls_client_key)
    with cluster(protocol="tls://", security=keys) as local:
        flags = f"--scheduler {local.scheduler_address} --wait 60"
        flags += " --tls-ca-file cert.pem --tls-cert cert.pem --tls-key key.pem"
        build = f"build specimen.toml --mesh block.msh --samples 2 {flags}"
        output(f"{build} --models neo_hooke -o db.nc")
        output(f"{build} --models demiray --output db.nc --append")
        output(f"index db.nc --overwrite {flags}")
        facts = json_output(f"info db.nc --verify {flags}")
        output("simulate specimen.toml --model neo_hooke --set c10=3 --set theta_vol=1.5 -o m.csv")
        result = json_output(f"discover m.csv --db db.nc {flags}")
    return {
        "entries": {name: model["entries"] for name, model in facts["models"].items()},
        "indexed": Path("db.index.nc").exists(),
        "found": recovered(result),
    }


@since("0.1.0")
def the_demo_over_another_database():
    with cluster() as local:
        flags = f"--scheduler {local.scheduler_address} --overwrite"
        output(f"build homogeneous.toml --models ogden -o ogden.nc {flags}")
        output(f"build homogeneous.toml --models neo_hooke -o other.nc {flags}")
        output("simulate homogeneous.toml --model neo_hooke --set c10=0.4 -o m.csv")
        from_both = json_output("discover m.csv --db ogden.nc --db other.nc")
        printed = output(f"demo -o other.nc {flags}")
    return {
        "two databases": recovered(from_both),
        "demo": "demiray" in printed,
        "replaced": json_output("info other.nc")["experiment"]["kind"],
    }


@since("0.1.0")
def statuses():
    Path("taken.csv").write_text("a user's file")
    lines = {
        "no such file": "discover absent.csv",
        "unknown flag": "discover tension.csv --colour red",
        "unknown model": "simulate homogeneous.toml --model neo_hoke",
        "output exists": "simulate homogeneous.toml --model neo_hooke --set c10=1 -o taken.csv",
        "no database": "info block.msh --verify",
        "no workers": "build homogeneous.toml -o db.nc --workers 0",
    }
    statuses = {name: command(line)[0] for name, line in lines.items()}
    return statuses | {"kept": Path("taken.csv").read_text()}
