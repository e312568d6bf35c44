import numpy as np

import mdflow as mf
from mdflow._labels import tidy
from tests.helpers import walkers


def test_short_decimals_are_restored_and_other_labels_kept():
    kept = [0.0, np.pi, 1 / 3, 1 + 1e-11, 5e-324, np.inf]
    assert tidy(np.array([0.1 * 3, -1.1 * 1.1, 3e20 * (1 + 4e-16), *kept])).tolist() == [0.3, -1.21, 3e20, *kept]


def test_lags_and_bins_can_be_selected_by_value(rng):
    traj = walkers(rng, frames=40)
    traj = traj.drop_vars("step", errors="ignore").assign_coords(time=0.1 * np.arange(40))
    assert mf.msd(traj, lags=range(8)).lag.values.tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    assert mf.rdf(traj, r_max=0.7, bins=7).r.values.tolist() == [0.05, 0.15, 0.25, 0.35, 0.45, 0.55, 0.65]
