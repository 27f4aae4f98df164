"""What every section of the config is made of."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo


def _beside_config(value: str, info: ValidationInfo) -> str:
    if "://" in value:
        return value.removeprefix("file://").replace("s3a://", "s3://", 1)
    return str(Path((info.context or {}).get("folder", ".")).absolute() / Path(value).expanduser())


Location = Annotated[str, AfterValidator(_beside_config)]
Count = Annotated[int, Field(ge=1)]
Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
Discount = Annotated[float, Field(ge=0, lt=1)]
OR_AUTO = BeforeValidator(lambda value: None if value == "auto" else value)  # TOML has no word for none


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True, allow_inf_nan=False)
