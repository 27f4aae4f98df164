import pandas as pd
import pyarrow as pa
import pytest

from bundling_tasks.core import tables
from bundling_tasks.core.lake import Output, read_table
from bundling_tasks.pipeline.stages import STAGES

PRICES = tables.Table(
    "sessionize", "prices", "A table of these tests alone.", {"product_id": pa.string(), "paid": pa.float64()}
)
tables.DECLARED.remove(PRICES)


def test_a_table_is_written_with_its_declared_columns_and_types(tmp_path):
    out = Output(str(tmp_path))
    out.write(PRICES, pd.DataFrame({"spare": [0], "paid": [3], "product_id": [None]}))
    assert read_table(out.uri(PRICES)).schema.equals(pa.schema({"product_id": pa.string(), "paid": pa.float64()}))


@pytest.mark.parametrize(
    ("rows", "message"),
    [({"paid": [1.0]}, "product_id is missing"), ({"product_id": [7], "paid": [1.0]}, "product_id is int64")],
)
def test_rows_that_break_the_declaration_are_not_written(tmp_path, rows, message):
    with pytest.raises(TypeError, match=f"sessionize/prices: the column {message}, and must be string"):
        Output(str(tmp_path)).write(PRICES, pd.DataFrame(rows))
    assert not list(tmp_path.iterdir())


def test_each_table_is_declared_once_and_for_a_stage_that_exists():
    places = [(table.stage, table.name) for table in tables.DECLARED if table.types]
    assert len(set(places)) == len(tables.DECLARED) and {stage for stage, _ in places} <= set(STAGES)
