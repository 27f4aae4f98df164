import random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bundling_tasks.inputs.event_writer import write_events


@pytest.mark.parametrize("file_by_file", [True, False])
def test_each_row_lands_once_in_the_folder_of_its_file_and_part(tmp_path, file_by_file):
    rng = random.Random(0)
    rows = [{"row": n, "file": rng.choice("abc"), "part": rng.choice(["kept", "kept", "rejected"])} for n in range(60)]
    table = pa.Table.from_pylist(rows)
    write_events((table.sort_by("file") if file_by_file else table).to_reader(7), str(tmp_path))
    assert pq.read_table(tmp_path).sort_by("row").to_pylist() == rows
    assert not file_by_file or len(list(tmp_path.rglob("*.parquet"))) == 6
