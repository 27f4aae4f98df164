from itertools import count

from bundling_tasks.core.held import hold, let_go


def test_a_value_is_shared_until_its_key_its_source_or_its_last_stage_says_otherwise():
    numbers, source = count(), [1]

    def held(key, source):
        return hold("number", key, lambda: next(numbers), until="last", source=source)

    assert [held("a", source), held("a", source), held("b", source)] == [0, 0, 1]
    let_go("earlier")
    assert held("b", source) == 1
    let_go("last")
    assert [held("b", source), held("b", [1])] == [2, 3]
