"""A table's declaration, and the check that rows meet it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pyarrow as pa

if TYPE_CHECKING:
    import pandas as pd

TEXT, INT, FLOAT, BOOL = pa.string(), pa.int64(), pa.float64(), pa.bool_()
DATE, TIME = pa.date32(), pa.timestamp("us", "UTC")
DECLARED: list["Table"] = []


def of_type(kind: pa.DataType, *names: str) -> dict[str, pa.DataType]:
    return dict.fromkeys(names, kind)


@dataclass(frozen=True, eq=False)
class Table:
    stage: str  # the one that writes it
    name: str
    meaning: str
    types: dict[str, pa.DataType]  # of its columns, in order
    warehouse: str = ""  # the warehouse table that gets a night's rows as they are

    def __post_init__(self) -> None:
        DECLARED.append(self)

    @property
    def schema(self) -> pa.Schema:
        return pa.schema(self.types)

    def empty(self) -> "pd.DataFrame":
        return self.schema.empty_table().to_pandas()

    def checked(self, rows: pa.Table) -> pa.Table:
        """The declared columns of `rows`, in order. Any width of a type will do, and whole numbers pass as floats."""
        columns = {}
        for name, wanted in self.types.items():
            found = rows.schema.field(name).type if name in rows.column_names else "missing"
            if isinstance(found, pa.DictionaryType) or found == pa.list_(pa.null()):  # a category, or empty lists
                columns[name] = rows[name].cast(wanted)
            elif _kind(found) == _kind(wanted):
                columns[name] = rows[name]
            elif found in (pa.null(), pa.float64()) and rows[name].null_count == len(
                rows
            ):  # as pandas types an empty one
                columns[name] = pa.nulls(len(rows), wanted)
            elif (_kind(found), _kind(wanted)) == ("int", "float"):
                columns[name] = rows[name].cast(wanted)
            else:
                raise TypeError(f"{self.stage}/{self.name}: the column {name} is {found}, and must be {wanted}.")
        return pa.table(columns, metadata=rows.schema.metadata)


def _kind(kind: pa.DataType) -> str:
    if hasattr(kind, "value_type"):
        return f"[{_kind(kind.value_type)}]"
    return str(kind).removeprefix("large_").split("[")[0].rstrip("0123456789").replace("double", "float")
