import numpy as np
import pytest

from mdflow.kernels._fourier import FourierPlan, factorise, fourier_sums, plan_fourier, single_out


@pytest.mark.parametrize(("axes", "atoms", "columns"), [(3, 1, 1), (3, 700, 3), (2, 257, 2), (1, 33, 5), (3, 9, 4)])
def test_every_method_gives_the_definition(rng, axes, atoms, columns):
    vectors = rng.choice([-40.0, -2, -1, 0, 1, 2, 3, 1000], (101, axes))
    coordinates, weights = rng.uniform(-0.5, 0.5, (axes, atoms)), rng.normal(size=(columns, atoms))
    want = np.exp(-2j * np.pi * vectors @ coordinates) @ weights.T
    factors = factorise(vectors)
    for method in [(None, 0.0), (factors, 0.0), (factors, 0.0, single_out(factors))]:
        got = fourier_sums(FourierPlan(vectors, *method), coordinates, weights)
        np.testing.assert_allclose(got, want, rtol=0, atol=1e-10)


def test_sines_and_cosines_are_right_to_rounding():
    turns = np.linspace(-0.5, 0.5, 2001)[:, None]
    got = fourier_sums(plan_fourier(turns, 1), np.ones((1, 1)), np.ones((1, 1)))
    np.testing.assert_allclose(got, np.exp(-2j * np.pi * turns), rtol=0, atol=1.5e-15)


def test_only_whole_indices_are_factorised():
    cube = np.indices((9, 9, 9)).reshape(3, -1).T - 4
    assert plan_fourier(cube, 1).factors is not None
    assert plan_fourier(cube + 0.5, 1).factors is None
