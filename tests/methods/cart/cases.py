"""Small learning samples for the tests of each stage."""

import numpy as np

from emendo.methods.cart.criteria import Loss
from emendo.methods.cart.fitting import Recipe, fit_tree
from emendo.methods.cart.growing import Growth
from emendo.methods.cart.histograms import Nodes
from emendo.methods.cart.learning import Cases, Covariates, Learning
from emendo.methods.cart.pruning import Pruning, Sizing

UNPRUNED = Pruning(Sizing.NONE)


def cases_of(columns, classes, levels=None, mass=None):
    """`levels` gives each column's number of unordered levels, or 0 for a number."""
    features = np.column_stack(columns).astype(float)
    levels = np.array(levels or [0] * len(columns))
    classes = np.asarray(classes, np.int64)
    mass = np.ones(len(classes)) if mass is None else np.asarray(mass, float)
    draws = np.random.default_rng(0).random(len(classes))
    return Cases(features, classes, mass, draws), Covariates(
        np.arange(len(levels)), levels, levels == 0
    )


def learning_of(columns, classes, levels=None, mass=None, discount=False):
    return Learning.of(*cases_of(columns, classes, levels, mass), False, discount)


def root_of(sample):
    records = len(sample.classes)
    return Nodes(np.arange(records), np.array([0]), np.array([records]))


def fitted(
    columns, classes, levels=None, mass=None, *, loss=None, pruning=None, sums=False, **growth
):
    recipe = Recipe(Growth(**growth), pruning or Pruning(), sums)
    return fit_tree(*cases_of(columns, classes, levels, mass), loss or Loss(True), recipe)
