"""The paper's 12 plate results, from the full `paper-plate` database on the authors' mesh.

python benchmarks/paper_results.py DATA [--db FILE]

Exits with status 1 unless every entry converges and every row has the paper's model, its
parameters to two decimals and its errors within 1 %.
"""

import argparse
import json
import math
from pathlib import Path

import fpdask


def check_row(row, paper, db):
    result = fpdask.discover(fpdask.read_measurement(paper / row["file"]), db)
    truth = fpdask.Material(row["truth"]["model"], **row["truth"]["parameters"])
    errors = {
        key: fpdask.energy_error(truth, result.material, compressible=key == "e_compressible")
        for key in ("e_compressible", "e_incompressible")
    }
    agrees = (
        result.model == row["model"]
        and all(abs(result.parameters[k] - v) <= 0.005 for k, v in row["parameters"].items())
        and all(math.isclose(e, row[key], rel_tol=0.01, abs_tol=1e-6) for key, e in errors.items())
    )
    parameters = ", ".join(f"{name} {value:.2f}" for name, value in result.parameters.items())
    compared = "  ".join(f"{error:.3g} ({row[key]:g})" for key, error in errors.items())
    verdict = "ok " if agrees else "BAD"
    print(f"{verdict} {row['file']:32} {result.model:14} {parameters:42} {compared}")
    return agrees


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of outside data")
    parser.add_argument("--db", help="a stored paper-plate; by default it is built in memory")
    arguments = parser.parse_args()
    paper = arguments.data / "paper"
    if arguments.db:
        db = fpdask.open_database(arguments.db)
    else:
        db = fpdask.build_database("paper-plate", mesh=paper / "plate" / "plate.msh").compute()
    converged = int(db.converged.sum())
    print(f"{converged:,} of {db.sizes['entry']:,} entries converged")
    print("E_compr and E_incompr end each row, with the paper's in brackets")
    rows = [r for r in json.loads((paper / "expected.json").read_text()) if "e_compressible" in r]
    agreeing = sum(check_row(row, paper, db) for row in rows)
    print(f"{agreeing} of {len(rows)} rows agree")
    return int(agreeing < len(rows) or converged < db.sizes["entry"])


if __name__ == "__main__":
    raise SystemExit(main())
