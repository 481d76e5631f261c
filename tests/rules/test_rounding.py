import numpy as np

from emendo.records.states import State
from emendo.records.variables import Kind, Variable
from emendo.rules.repair import Repairer
from emendo.rules.rule_set import RuleSet
from emendo_client.v1.rules_pb2 import RepairOptions, Rule

CHECKS = ["s == a + b + c", "t == d + e + f", "total == s + t", "total == x + y"]
NAMES = [*"abcdef", "s", "t", "total", "x", "y"]


def rounded_accounts(records):
    """Nested sums, in which some answers are rounded to two digits and some are missing."""
    random = np.random.default_rng(1)
    parts = random.integers(100, 9000, (records, 6)).astype(float)
    s, t = parts[:, :3].sum(axis=1), parts[:, 3:].sum(axis=1)
    values = np.column_stack([parts, s, t, s + t, (s + t) // 3, s + t - (s + t) // 3])
    values = np.where(random.random(values.shape) < 0.3, values.round(-2), values)
    values[random.random(values.shape) < 0.1] = np.nan
    return values, np.isnan(values) * np.uint8(State.MISSING)


def repairer():
    variables = [Variable(name, Kind.NUMBER) for name in NAMES]
    rules = [Rule(check=check) for check in CHECKS]
    return Repairer(RuleSet.compile(rules, variables, RepairOptions()))


def test_a_records_rounding_is_settled_alike_alone_and_after_others():
    (values, states), settle = rounded_accounts(200), repairer().settle_rounding
    together, costs = values.copy(), np.ones(values.shape)
    assert settle(together, states, costs).any(axis=1).sum() > 100
    for row in range(len(values)):
        settle(values[row : row + 1], states[row : row + 1], costs[:1])
    np.testing.assert_array_equal(together, values)
