"""Write the census's files. Every household is simulated."""

from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
HOUSEHOLDS = 1200
random = np.random.default_rng(2031)


def person(relation: str, age: int, sex: str, married: bool) -> dict[str, object]:
    marital = activity = hours = None
    if age >= 16:
        alone = ["single", "divorced", "widowed"]
        odds = np.array([30.0, max(age - 28, 0) / 2, max(age - 55, 0) * 2])
        marital = "married" if married else random.choice(alone, p=odds / odds.sum())
        usual = "student" if age < 22 else "retired" if age > 65 else "employed"
        activity = random.choice([usual, "employed", "unemployed"], p=[0.8, 0.13, 0.07])
    if activity == "employed":
        hours = int(np.clip(random.normal(24 if age < 22 or age > 65 else 38, 6), 4, 70))
    answers = {"relation": relation, "sex": sex, "age": age, "marital": marital}
    return answers | {"activity": activity, "hours": hours}


def household() -> list[dict[str, object]]:
    age, couple = int(random.integers(20, 90)), random.random() < 0.6
    sexes = random.permutation(["female", "male"])
    members = [person("head", age, sexes[0], couple)]
    if couple:
        members.append(person("spouse", max(age + int(random.normal(0, 3)), 18), sexes[1], True))
    for _ in range(random.choice(4, p=[0.3, 0.3, 0.3, 0.1]) if age < 58 else 0):
        born_at = int(random.integers(max(19, age - 24), min(age, 42) + 1))
        members.append(person("child", age - born_at, random.choice(sexes), False))
    return members


def as_collected(true: pd.DataFrame) -> pd.DataFrame:
    raw = true.copy()

    def some(share: float) -> np.ndarray:
        return random.random(len(raw)) < share

    raw.loc[some(0.03) & (raw["relation"] == "spouse"), "relation"] = "head"
    raw.loc[some(0.02) & (raw["relation"] == "child"), "age"] += 40
    raw.loc[some(0.03) & (raw["age"] < 16), "marital"] = "single"
    for item in ("relation", "sex", "age", "marital", "activity", "hours"):
        raw.loc[some(0.02), item] = None
    raw.loc[some(0.01), ["age", "marital", "activity", "hours"]] = None
    return raw


def main() -> None:
    rows = [
        {"household": f"H{home:04}", "person": number, **member}
        for home in range(HOUSEHOLDS)
        for number, member in enumerate(household(), 1)
    ]
    # Forms are keyed in no particular order, and emendo does not need one.
    true = pd.DataFrame(rows).sample(frac=1, random_state=random).astype({"age": float})
    true.to_csv(HERE / "persons-true.csv", index=False, float_format="%.0f")
    as_collected(true).to_csv(HERE / "persons.csv", index=False, float_format="%.0f")


if __name__ == "__main__":
    main()
