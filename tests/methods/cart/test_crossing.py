import numpy as np

from emendo.methods.cart.crossing import Crossing


def bins(rows):
    return np.array(rows, np.int32)


def test_a_record_reaches_its_cell_or_the_narrowest_that_has_respondents():
    crossing = Crossing.fit(bins([[1, 0], [0, 2], [1, 3], [0, 2], [-1, 2], [4, -1]]))
    assert crossing.parents.tolist() == [-1, 0, 1, 0, 3, 3, 0]
    nodes, wider = crossing.locate(bins([[0, 2], [1, 3], [1, 2], [1, -1], [2, 2], [-1, 2], [4, 0]]))
    assert nodes.tolist() == [2, 5, 3, 3, 0, 0, 6]
    assert wider.tolist() == [0, 0, 1, 1, 1, 1, 1]


def test_without_covariates_or_respondents_there_is_one_cell():
    for shape in [(3, 0), (0, 2)]:
        crossing = Crossing.fit(np.zeros(shape, np.int32))
        assert crossing.parents.tolist() == [-1]
        assert crossing.locate(np.zeros((2, shape[1]), np.int32))[0].tolist() == [0, 0]
