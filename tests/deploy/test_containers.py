"""The container files: checked against the operator's schemas, and their commands run here."""

import json
import os
import re
import socket
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
import yaml

import fpdask
from tests.database.helpers import python_m

ROOT = Path(__file__).parents[2]
DOCKERFILE = (ROOT / "deploy" / "docker" / "Dockerfile").read_text()


def load(name):
    return yaml.safe_load((ROOT / "deploy" / name).read_text())


def without_unknown_keys(schema):
    """Kubernetes drops a misspelt key silently."""
    closed = dict(schema)
    if "properties" in schema:
        closed["properties"] = {k: without_unknown_keys(v) for k, v in schema["properties"].items()}
        closed.setdefault("additionalProperties", False)
    if "items" in schema:
        closed["items"] = without_unknown_keys(schema["items"])
    return closed


@pytest.mark.parametrize("name", ["cluster", "job"])
def test_manifests_fit_the_schemas_of_the_operator(name):
    jsonschema = pytest.importorskip("jsonschema")
    if not (package := find_spec("dask_kubernetes")):
        pytest.skip("needs dask-kubernetes")
    manifest = load(f"kubernetes/{name}.yaml")
    text = next(Path(package.origin).parent.rglob(f"crds/dask{name}.yaml")).read_text()
    definition = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))["spec"]
    (version,) = definition["versions"]
    assert manifest["apiVersion"] == f"{definition['group']}/{version['name']}"
    assert manifest["kind"] == definition["names"]["kind"]
    schema = without_unknown_keys(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    validator = jsonschema.Draft4Validator(schema)
    validator.validate(manifest["spec"])
    assert not validator.is_valid(json.loads(json.dumps(manifest["spec"]).replace("args", "argv")))


def test_the_files_agree_with_each_other():
    for path in (ROOT / "deploy").rglob("*.yaml"):
        assert set(re.findall(r"image: (\S+)", path.read_text())) <= {
            f"fpdask:{fpdask.__version__}"
        }
    for line in re.findall(r"^COPY (.+) \S+$", DOCKERFILE, re.MULTILINE):
        assert all((ROOT / name).exists() for name in line.split())
    job, cluster = load("kubernetes/job.yaml"), load("kubernetes/cluster.yaml")
    claim = load("kubernetes/storage.yaml")["metadata"]["name"]
    guarded = load("kubernetes/network-policy.yaml")["spec"]["podSelector"]["matchLabels"]
    for manifest, parts in ((job, job["spec"]["cluster"]["spec"]), (cluster, cluster["spec"])):
        selector = parts["scheduler"]["service"]["selector"]
        assert selector["dask.org/cluster-name"] == manifest["metadata"]["name"]
        assert parts["scheduler"]["metadata"]["labels"] == guarded
        for pod in (parts["worker"], job["spec"]["job"]):
            assert pod["metadata"]["labels"] == guarded
            assert pod["spec"]["volumes"][0]["persistentVolumeClaim"]["claimName"] == claim
    pods = job["spec"]["cluster"]["spec"]
    assert all(pods[role]["spec"] == cluster["spec"][role]["spec"] for role in pods)


def compose_commands():
    services = load("docker/compose.yaml")["services"]
    return [services[name]["command"] for name in ("scheduler", "worker", "build")]


def kubernetes_commands():
    spec = load("kubernetes/job.yaml")["spec"]
    pods = spec["cluster"]["spec"]["scheduler"], spec["cluster"]["spec"]["worker"], spec["job"]
    return [pod["spec"]["containers"][0]["args"] for pod in pods]


@pytest.mark.parametrize("commands", [compose_commands, kubernetes_commands])
def test_the_commands_build_a_database(commands, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    on_this_machine = {
        r"^(tcp://)?(scheduler|0\.0\.0\.0)": r"\g<1>127.0.0.1",
        "8786": port,
        "8787": "0",
        r"\$\(DASK_WORKER_NAME\)": "worker-0",
        "^/data": str(tmp_path),
        "paper-plate": "paper-homogeneous",
    }

    def here(command):
        words = command[2:]
        for pattern, replacement in on_this_machine.items():
            words = [re.sub(pattern, replacement, word) for word in words]
        return [*command[:2], *words]

    scheduler, worker, build = map(here, commands())
    environment = os.environ | dict(re.findall(r"(\w+_\w+)=(\w+)", DOCKERFILE))
    environment["DASK_SCHEDULER_ADDRESS"] = f"tcp://127.0.0.1:{port}"
    options = {"env": environment, "cwd": tmp_path, "stderr": subprocess.DEVNULL}
    loopback = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"
    with python_m(*scheduler, **options), python_m(*worker, *loopback, **options):
        subprocess.run([sys.executable, "-m", *build], env=environment, check=True, timeout=200)
    assert fpdask.open_database(next(tmp_path.glob("plate*"))).sizes["entry"] == 502
