import numpy as np
import pytest

from mdflow.engine import Followed, Tile
from mdflow.kernels import _lagged, _lagged_members

SPARSE = np.array([0, 1, 2, 5, 11, 27, 50])


@pytest.mark.parametrize("way", ["direct", "band", "fft"])
@pytest.mark.parametrize("differences", [False, True])
@pytest.mark.parametrize(
    ("frames", "atoms", "longest_gap", "stride"), [(30, 1000, 1, 1), (1100, 3, 1, 1), (61, 9, 3, 1), (61, 17, 1, 7)]
)
def test_every_way_gives_the_plain_sums(rng, monkeypatch, way, differences, frames, atoms, longest_gap, stride):
    monkeypatch.setattr(_lagged, "cheapest_way", lambda *_: way)
    values = 1e6 * differences + rng.normal(size=(frames, atoms, 2))
    values.flags.writeable = False
    ticks, codes = rng.integers(1, longest_gap + 1, frames).cumsum(), 2 * (np.arange(atoms) % 5 == 0)
    origins, lags = np.arange(1, frames, stride), np.array([0, 1, 2, 3, 5, 11, 27])
    runs = np.searchsorted([1, 4, origins.size - 2], np.arange(origins.size), side="right")
    want = np.zeros((lags.size, 4, 3, 2))
    for place, lag in enumerate(lags):
        first, second = np.nonzero(ticks[origins, None] + lag == ticks)
        start, end = values[origins[first]], values[second]
        np.add.at(want[place], (runs[first, None], codes), (end - start) ** 2 if differences else start * end)
    got = _lagged.lagged_sums(values, ticks, origins, runs, lags, codes, 3, differences)
    np.testing.assert_allclose(got, want, rtol=1e-12, atol=1e-10)


@pytest.mark.parametrize("way", ["direct", "band", "fft"])
@pytest.mark.parametrize(("differences", "summed"), [(False, True), (True, True), (True, False)])
@pytest.mark.parametrize("kind", ["fixed", "changing", "leaving"])
@pytest.mark.parametrize(
    ("frames", "atoms", "components", "longest_gap", "stride", "lags"),
    [
        (130, 203, 3, 1, 1, SPARSE),
        (2300, 3, 2, 1, 1, SPARSE),
        (90, 131, 6, 3, 1, SPARSE),
        (90, 17, 5, 1, 7, SPARSE),
        (130, 43, 3, 1, 1, np.arange(48)),
        (2300, 3, 2, 1, 1, np.arange(35)),
        (90, 17, 6, 1, 7, np.arange(5, 70)),
        (90, 17, 3, 2, 1, np.arange(40)),
    ],
)
def test_members_count_under_their_group_at_the_origin(
    rng, monkeypatch, way, differences, summed, kind, frames, atoms, components, longest_gap, stride, lags
):
    monkeypatch.setattr(_lagged_members, "cheapest_way", lambda *_: way)
    values = 1e3 * differences + rng.normal(size=(frames, atoms, components))
    ticks, origins = rng.integers(1, longest_gap + 1, frames).cumsum(), np.arange(1, frames, stride)
    bundles = np.searchsorted([1, 4, origins.size - 2], origins // stride)
    rates = rng.choice([0, 0.02, 0.5], atoms) * (kind != "fixed")
    changes = (rng.random((frames, atoms)) < rates).cumsum(axis=0)
    codes = np.take_along_axis(rng.integers(-(kind != "fixed"), 3, (frames + 1, atoms)), changes, axis=0)
    stretches = np.cumsum(np.diff(codes, axis=0, prepend=codes[:1]) != 0, axis=0, dtype=np.int32)
    if kind == "leaving":
        values[codes < 0] = np.nan
    values.flags.writeable = False
    want, counted = np.zeros((lags.size, bundles[-1] + 1, 4, components)), np.zeros((lags.size, bundles[-1] + 1, 4))
    for place, lag in enumerate(lags):
        first, second = np.nonzero(ticks[origins, None] + lag == ticks)
        start, end, own = values[origins[first]], values[second], codes[origins[first]]
        if kind == "leaving":
            own = np.where(stretches[origins[first]] == stretches[second], own, -1)
        np.add.at(want[place], (bundles[first, None], own), (end - start) ** 2 if differences else start * end)
        np.add.at(counted[place], (bundles[first, None], own), 1)

    arrays = {"species": codes[0] if kind == "fixed" else codes[origins]}
    arrays |= {"stretch": stretches} if kind == "leaving" else {}
    tile = Tile(arrays, np.arange(frames), ticks, origins, lags, None, bundles)
    method = Tile.square_differences if differences else Tile.products
    got = Followed.sums(tile, method, values, 3, by_bundle=True, summed=summed)
    want = want[:, :, :3].sum(axis=3, keepdims=True) if summed else want[:, :, :3]
    np.testing.assert_allclose(got, want, rtol=1e-12, atol=1e-9)
    np.testing.assert_array_equal(Followed.counted(tile, 3, bundles), counted[:, :, :3])


def test_atoms_are_counted_over_very_long_lags():
    ticks, stretches = (
        np.array([0, 9000, 20000, 500000]),
        np.array([[0, 0, 0], [0, 0, 1], [0, 1, 1], [0, 1, 1]], np.int32),
    )
    arrays = {"species": np.zeros((1, 3), np.int8), "stretch": stretches}
    tile = Tile(arrays, np.arange(4), ticks, np.array([0]), ticks, None)
    assert Followed.counted(tile, 1)[:, 0].tolist() == [3, 2, 1, 1]
