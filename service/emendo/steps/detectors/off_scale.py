"""Flag a value for which the transform that `auto` chose is not defined, such as a log of -5.

`auto` chooses a transform that takes every value of the fit, so no record had a value like this
one. A transform that the spec names is no such evidence, and the value is then left unchecked.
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
