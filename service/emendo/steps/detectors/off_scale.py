"""Flag a value that has no place on a scale which was chosen to take every value of the fit.

A scale that the spec names says nothing against such a value. One that `auto` chose does: no record
of the fit had a value like it, and any value nearly as low would be flagged.
"""

from emendo.methods.compiled import kernel
from emendo.steps.findings import Findings, Note, Verdict

FAR = 1e9
"""The score of such a value, for a method whose score is a distance."""


@kernel
def flag_off_scale(findings: Findings, score: float) -> None:
    verdict, notes = findings.verdict, findings.notes
    for i in range(verdict.shape[0]):
        for j in range(verdict.shape[1]):
            if notes[i, j] & Note.OUTSIDE_TRANSFORM.value:
                notes[i, j] ^= Note.OUTSIDE_TRANSFORM.value
                if verdict[i, j] == Verdict.UNCHECKED.value:
                    verdict[i, j] = Verdict.OUTLIER.value
                    findings.score[i, j], findings.weight[i, j] = score, 0.0
