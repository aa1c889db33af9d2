"""What version 0.1 pickled still loads, and still works."""

import pickle
from pathlib import Path

import pytest

from arael import io
from arael.problems import Gnc, solve_bundle, solve_pose_graph


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(Path(__file__).with_name("version-0.1.pickle").read_bytes())


def test_data_and_results(stored, tmp_path):
    graph_config, bundle_config = stored["configs"]
    for name in ("flat", "space"):
        solution = solve_pose_graph(stored[name], loss=stored["gnc"], config=graph_config)
        assert (solution.start_cost, solution.converged) == (pytest.approx(5), True)
        io.write_pose_graph(stored[name], tmp_path / "out.g2o")
    assert solve_bundle(stored["bundle"], config=bundle_config).start_cost == pytest.approx(5)
    assert stored["solution"].data.poses[1, 0] == pytest.approx(1)
    assert (stored["gnc"], str(stored["error"])) == (Gnc(5), "a.g2o:3: cause; remedy")


@pytest.mark.parametrize("index", range(6))
def test_models(stored, index):
    model = pickle.loads(pickle.dumps(stored["models"][index]))
    assert type(model) is type(stored["models"][index])
    assert model.calc_cost() == pytest.approx(5, rel=1e-4)
