"""The ratchet notices a loss, and its table covers every real case."""

import ratchet
from proving_ground import real


def row(case, misses):
    values = case, "eog left", "0.150", "0.100", "edf5563", misses
    return dict(zip(ratchet.COLUMNS, values, strict=True))


def test_a_loss_a_miss_that_passes_and_an_unlisted_case_all_fail():
    rows = [row("right", "no"), row("missed", "yes")]

    def failures(**values):
        results = {name: {"eog left": value} for name, value in values.items()}
        return " ".join(ratchet.failures(rows, results))

    assert failures(right=0.15, missed=0.9) == ""
    assert "right, eog left: 0.160 is over" in failures(right=0.16, missed=0.9)
    assert "nan is over" in failures(right=float("nan"))
    assert "set its misses to no" in failures(missed=0.05)
    assert "new is not in" in failures(new=0.1)


def test_the_misses_may_only_become_fewer():
    earlier = [row("a", "no"), row("b", "yes")]
    assert not ratchet.added_misses(
        [row("a", "no"), row("b", "no"), row("c", "yes")], earlier
    )
    assert len(ratchet.added_misses([row("a", "yes"), row("b", "yes")], earlier)) == 1


def test_every_real_case_is_in_the_table():
    rows = ratchet.read(ratchet.TABLE.read_text(encoding="utf-8"))
    assert {each["case"] for each in rows} == {case.name for case in real.cases()}
