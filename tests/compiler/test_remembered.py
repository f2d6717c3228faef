import numpy as np

import oscred
from oscred import models
from oscred._compiler._remembered import forget


def test_attractors_are_remembered_by_the_numbers_of_the_model():
    def synchrony(gamma):
        return oscred.find_attractors(models.Bistable(gamma=gamma))[1]

    first = synchrony(0.1)
    assert synchrony(0.1) is first
    assert synchrony(0.1 + 1e-6).coherence < first.coherence
    forget()
    again = synchrony(0.1)
    assert again is not first and np.array_equal(again.orbit, first.orbit)
