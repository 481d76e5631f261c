"""Write the monthly survey's files. Every firm and figure is simulated."""

from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
FIRMS = 900
INDUSTRIES = {"461": "46", "467": "46", "471": "47", "475": "47", "479": "47"}
GROWTH = {"46": 1.01, "47": 1.04}
WEIGHTS = {"small": 20, "medium": 5, "large": 1}
ITEMS = ["shop", "online", "turnover"]
random = np.random.default_rng(2026)


def draw_firms() -> pd.DataFrame:
    register = random.lognormal(6, 1.3, FIRMS).round() + 20
    industry = pd.Series(random.choice(list(INDUSTRIES), FIRMS, p=[0.3, 0.02, 0.3, 0.2, 0.18]))
    size = pd.cut(register, [0, 400, 2500, np.inf], labels=list(WEIGHTS)).astype(str)
    return pd.DataFrame(
        {
            "id": [f"F{number:04}" for number in range(FIRMS)],
            "division": industry.map(INDUSTRIES),
            "industry": industry,
            "size": size,
            "weight": [WEIGHTS[each] for each in size],
            "register": register.astype(int),
            "level": register * random.lognormal(0, 0.45, FIRMS),
            "online_share": random.beta(2, 6, FIRMS) * (random.random(FIRMS) < 0.6),
            "born": random.choice([0, 1, 2], FIRMS, p=[0.92, 0.04, 0.04]),
            "closes": random.choice([1, 2, 9], FIRMS, p=[0.02, 0.02, 0.96]),
        }
    )


def true_month(firms: pd.DataFrame, month: int) -> pd.DataFrame:
    firms = firms[(firms["born"] <= month) & (firms["closes"] >= month)]
    sales = firms["level"] * firms["division"].map(GROWTH) ** month
    turnover = (sales * random.lognormal(0, 0.05, len(firms))).round()
    online = (turnover * firms["online_share"]).round()
    returns = firms.loc[:, :"register"].assign(
        trading=np.where(firms["closes"] == month, "closed", "open"),
        shop=turnover - online,
        online=online,
        turnover=turnover,
    )
    returns.loc[returns["trading"] == "closed", ITEMS] = np.nan
    return returns


def as_collected(true: pd.DataFrame, nonresponse: float) -> pd.DataFrame:
    returns, draw = true.copy(), random.random(len(true))
    returns.loc[draw < 0.015, ITEMS] *= 1000
    returns.loc[(draw > 0.015) & (draw < 0.03), "shop"] *= 10
    returns.loc[(draw > 0.03) & (draw < 0.06), ["shop", "online"]] = np.nan
    returns.loc[draw > 1 - nonresponse, ITEMS] = np.nan
    return returns


def write(frame: pd.DataFrame, name: str) -> None:
    frame.to_csv(HERE / f"{name}.csv", index=False, float_format="%.0f")


def main() -> None:
    firms = draw_firms()
    for month, name in enumerate(["january", "february", "march"]):
        true = true_month(firms, month)
        returns = as_collected(true, 0.25 if name == "february" else 0.1)
        write(returns, name)
        write(true[["id", *ITEMS]], f"{name}-true")
        if name == "february":
            silent = true[returns["turnover"].isna() & (true["trading"] == "open")]
            write(silent.iloc[5::2][["id", *ITEMS]], "february-late")
            phoned = silent.iloc[:5][["id"]].assign(variable="turnover", decision="change")
            phoned = phoned.assign(value=silent["turnover"], reported="(empty)", by="clerk 1")
            write(phoned.assign(comment="phoned"), "february-clerk")


if __name__ == "__main__":
    main()
