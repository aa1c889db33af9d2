import pytest

from arael_sym.spelling import did_you_mean, nearest


@pytest.mark.parametrize(
    ("word", "meant"),
    [("haeding", "heading"), ("POS", "pos"), ("time", " Time "), ("zzz", None), (7, None)],
)
def test_the_nearest_name_is_found(word, meant):
    assert nearest(word, iter(["pos", "heading", " Time "])) == meant


def test_a_cutoff_of_one_ignores_only_case_and_spaces():
    assert nearest("Pos ", ["pos"], cutoff=1) == "pos"
    assert nearest("poss", ["pos"], cutoff=1) is None


def test_the_question_is_worded():
    assert did_you_mean("poss", ["pos"]) == "did you mean 'pos'?"
    assert did_you_mean("poss", ["pos"], quoted=False) == "did you mean pos?"
    assert did_you_mean("poss" * 10_000, ["pos"], "there is none") == "there is none"
