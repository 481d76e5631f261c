"""Record the verdicts of JavaRosa, which is ODK Collect's engine, and of SurveyJS.

It needs a JDK, Node, and `npm install` in examples/surveyjs. pyxform brings JavaRosa. Run:

    python -m tests.authoring.forms.reference.make
"""

import json
import re
import subprocess
import tempfile
from pathlib import Path

import pyxform
from pyxform.xls2xform import convert

from tests.authoring.forms import cases
from tests.authoring.forms.building import row, xlsform

HERE = Path(__file__).parent
SURVEYJS = """
const { Model } = require("survey-core");
const { elements, records, expressions } = JSON.parse(require("fs").readFileSync(0, "utf8"));
for (const record of records) {
  const survey = new Model({ elements });
  survey.data = record;
  console.log("verdicts " + expressions.map((e) => (survey.runCondition(e) ? 1 : 0)).join(""));
}
"""


def by_expression(command, given, expressions, folder=None):
    done = subprocess.run(
        command, input=given, text=True, stdout=subprocess.PIPE, check=True, cwd=folder
    )
    by_record = re.findall("^verdicts (.*)", done.stdout, re.MULTILINE)
    return dict(zip(expressions, map("".join, zip(*by_record, strict=True)), strict=True))


def javarosa():
    probes = [
        row("calculate", f"v{k}", calculation=f"if({e}, 1, 0)") for k, e in enumerate(cases.XPATH)
    ]
    xform = convert(xlsform(*cases.xlsform_rows(), *probes)).xform
    xform = re.sub(r"<member>.*?</member>", "", xform, flags=re.DOTALL)  # start with no entries
    lines = []
    for record in cases.records():
        members = record.pop("member")
        record |= {f"{n}{k}": a for k, each in enumerate(members, 1) for n, a in each.items() if a}
        lines.append("\t".join(f"{n}={a}" for n, a in {**record, "members": len(members)}.items()))
    jar = next(Path(pyxform.__file__).parent.rglob("ODK_Validate.jar"))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "form.xml")).write_text(xform)
        command = ["java", "-Duser.timezone=UTC", "-cp", jar, HERE / "Interview.java", path]
        return by_expression(command, "\n".join(lines), cases.XPATH)


def surveyjs():
    records = cases.records()
    for record in records:
        record |= {name: float(record[name]) for name in ("a", "b", "x", "scale") if name in record}
        record |= {"many": record["many"].split()} if "many" in record else {}
        record["member"] = [{"age": int(m["age"])} if m["age"] else {} for m in record["member"]]
    given = {
        "elements": cases.surveyjs_elements(),
        "records": records,
        "expressions": cases.SURVEYJS,
    }
    folder = HERE.parents[3] / "examples" / "surveyjs"
    return by_expression(["node", "-e", SURVEYJS], json.dumps(given), cases.SURVEYJS, folder)


if __name__ == "__main__":
    verdicts = {"javarosa": javarosa(), "surveyjs": surveyjs()}
    (HERE / "verdicts.json").write_text(json.dumps(verdicts, indent=1) + "\n")
