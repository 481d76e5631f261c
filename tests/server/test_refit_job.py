"""The CronJob in k8s/refit runs its command against a real server, and can reach it."""

import re
import subprocess

import pytest
import yaml

from tests.processes import EMENDO, environment
from tests.server.test_deployment_files import OBJECTS, ROOT, SERVER, TEMPLATES

FOLDER = ROOT / "k8s" / "refit"
LISTED = yaml.safe_load((FOLDER / "kustomization.yaml").read_text())["resources"]
CRON_JOB, OUTWARD, INWARD = (
    each["spec"] for name in LISTED for each in yaml.safe_load_all((FOLDER / name).read_text())
)
JOB = CRON_JOB["jobTemplate"]["spec"]
(FIT,) = JOB["template"]["spec"]["containers"]
VARIABLES = {entry["name"]: entry.get("value") for entry in FIT["env"]}


@pytest.mark.full
def test_the_job_publishes_a_sound_refit_and_fails_for_good_on_a_doubtful_one(
    guarded_server, tmp_path
):
    tls = guarded_server.tls
    own = {"EMENDO_SERVER": guarded_server.address, "EMENDO_CA": tls["ca"]}
    own["EMENDO_TOKEN"] = "admin-0123456789abcdef"
    assert own.keys() == VARIABLES.keys()
    env = environment(**own, EMENDO_CLIENT_CERT=tls["certificate"], EMENDO_CLIENT_KEY=tls["key"])
    (tmp_path / "returns.csv").write_text("age\n20\n40\n60\n80\n")

    def run(oldest):
        spec = 'name = "nightly"\nvariables.age.type = "integer"\n'
        (tmp_path / "survey.toml").write_text(f'{spec}rules = [{{check = "age < {oldest}"}}]')
        return subprocess.run([*EMENDO, *FIT["args"]], cwd=tmp_path, env=env, check=False)

    (rule,) = JOB["podFailurePolicy"]["rules"]
    assert [run(oldest).returncode for oldest in (100, 50)] == [0, *rule["onExitCodes"]["values"]]


def test_the_policies_open_the_way_to_the_server_and_the_docs_create_the_secret():
    host, port = VARIABLES["EMENDO_SERVER"].split(":")
    assert int(port) in (p["port"] for p in OBJECTS["Service", host.split(".")[0]]["spec"]["ports"])
    job, server = JOB["template"]["metadata"]["labels"], TEMPLATES["emendo"]["metadata"]["labels"]
    out, into = OUTWARD["egress"][0], INWARD["ingress"][0]
    assert OUTWARD["podSelector"] == into["from"][0]["podSelector"] == {"matchLabels": job}
    assert INWARD["podSelector"] == out["to"][0]["podSelector"] == {"matchLabels": server}
    assert out["ports"] == into["ports"] == [{"port": int(port)}]
    assert FIT["image"] == SERVER["image"]
    assert {path.name for path in FOLDER.iterdir()} == {*LISTED, "kustomization.yaml"}
    assert re.search("create secret generic emendo-refit", (ROOT / "docs/cycles.md").read_text())
