"""Write the tutorial's files. Every shop and figure is simulated."""

from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
SHOPS = 400
ITEMS = ["Food", "Other goods", "Turnover", "Wages"]
random = np.random.default_rng(2026)


def true_returns() -> pd.DataFrame:
    register = random.lognormal(6.3, 0.9, SHOPS).round() + 40
    trade = random.choice(["01", "02", "03"], SHOPS, p=[0.5, 0.3, 0.2])
    usual_share = pd.Series(trade).map({"01": 0.85, "02": 0.5, "03": 0.2})
    sales = register * random.lognormal(0.03, 0.2, SHOPS)
    food = (sales * random.beta(30 * usual_share, 30 * (1 - usual_share))).round(1)
    other = (sales - food).round(1)
    return pd.DataFrame(
        {
            "Shop ID": [f"{number:05}" for number in range(101, 101 + SHOPS)],
            "Region": random.choice(["North", "South", "West"], SHOPS),
            "Trade": trade,
            "Weight": np.where(register > 1500, 2.5, 12.0),
            "Register": register.astype(int),
            "Food": food,
            "Other goods": other,
            "Turnover": (food + other).round(1),
            "Wages": (sales * random.lognormal(-1.9, 0.2, SHOPS)).round(1),
        }
    )


def as_collected(true: pd.DataFrame) -> pd.DataFrame:
    """Some shops answer in euros and not thousands, some slip a digit, and some leave gaps."""
    figures = true[ITEMS].to_numpy().copy()
    figures[random.random(SHOPS) < 0.01] *= 1000
    figures[random.random(figures.shape) < 0.01] *= 10
    cells = pd.DataFrame(figures, columns=ITEMS).map(in_european_notation)
    for gap, share in (("", 0.03), ("n/a", 0.01)):
        cells = cells.mask(random.random(cells.shape) < share, gap)
    cells["Wages"] = cells["Wages"].mask(random.random(SHOPS) < 0.04, "-9")
    notes = np.where(random.random(SHOPS) < 0.05, "Phoned; new owner", "")
    return true.assign(**cells, Comment=notes)


def in_european_notation(figure: float) -> str:
    return f"{figure:,.1f}".translate(str.maketrans(",.", ".,"))


if __name__ == "__main__":
    true = true_returns()
    true.to_csv(HERE / "checked.csv", index=False, lineterminator="\n")
    table = as_collected(true).to_csv(sep=";", decimal=",", index=False, lineterminator="\r\n")
    title = "Retail survey, thousands of euros\r\n\r\n"
    (HERE / "shops.csv").write_bytes(f"{title}{table}\r\nSource: simulated\r\n".encode())
