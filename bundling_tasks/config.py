"""The settings of one shop, read from a strict TOML file."""

import difflib
import tomllib
from datetime import date, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from bundling_tasks.errors import BundlingError


def _beside_config(value: str, info: ValidationInfo) -> str:
    if "://" in value:
        return value.removeprefix("file://").replace("s3a://", "s3://", 1)
    return str(Path((info.context or {}).get("folder", ".")).absolute() / Path(value).expanduser())


Location = Annotated[str, AfterValidator(_beside_config)]
Count = Annotated[int, Field(ge=1)]
Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
Discount = Annotated[float, Field(ge=0, lt=1)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True, allow_inf_nan=False)


class Columns(Section):
    """For each kind of file, our column's name -> the file's."""

    events: dict[str, str] = {}
    catalog: dict[str, str] = {}
    exposures: dict[str, str] = {}
    rules: dict[str, str] = {}


class Reading(Section):
    """How files are understood. Changing any of this reads every file again."""

    timezone: str = "UTC"
    date_order: Literal["day-first", "month-first"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    product_key: Literal["id", "name"] = "id"
    list_views: Literal["keep", "ignore"] = "keep"
    columns: Columns = Columns()
    event_types: dict[str, Literal["view", "cart", "purchase", "refund", "ignore"]] = {}
    actions: dict[str, Literal["view", "click", "cart", "purchase", "ignore"]] = {}

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError("is not a time zone; use a name such as Europe/Berlin or UTC") from None
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            b"abcd".decode(name or "utf-8", "replace")
        except LookupError:
            raise ValueError("is not an encoding; use a name such as utf-8, cp1250 or shift_jis") from None
        return name


class Input(Reading):
    events: Location
    catalog: Location | None = None
    exposures: Location | None = None
    rules: Location | None = None
    exclude: list[str] = []
    closed_days: list[date] = []
    wait_minutes: Annotated[float, Field(ge=0)] = 180

    @property
    def reading(self) -> Reading:
        return Reading(**self.model_dump(include=set(Reading.model_fields)))


class Window(Section):
    days: Count = 182


class Sessions(Section):
    gap_minutes: Count = 30
    max_viewed: Count = 2000
    max_bought: Count = 500
    max_events: Count = 10_000
    max_hours: Count = 24


class Vocabulary(Section):
    size: Count = 35_000
    min_baskets: Count = 5


class Embeddings(Section):
    dimensions: Annotated[int, Field(ge=2)] = 100
    negatives: Count = 20
    learning_rate: Positive = 0.06
    start_scale: Positive = 0.02
    refresh: Literal["weekly", "nightly"] = "weekly"
    min_epochs: Count = 4
    max_epochs: Count = 20
    max_lines: Count = 50_000_000
    patience: Count = 2
    seed: Annotated[int, Field(ge=0)] = 0


class Affinity(Section):
    half_life_days: Positive = 75
    prior_strength: Positive = 1.8
    embedding_weight: Annotated[float, Field(ge=0)] = 0.42
    category_weight: Annotated[float, Field(ge=0)] = 0.47
    shopper_weight: Share = 0.6
    min_lift: Positive = 1.5


class Neighbours(Section):
    top: Count = 10


class Bundles(Section):
    focals: Count = 4500
    discount: Discount = 0.10
    rank_by: Literal["add_to_cart", "revenue", "profit"] = "add_to_cart"
    per_aisle: Count = 50
    per_product: Count = 5
    max_appearances: Count = 3
    max_aisles_per_addon: Count = 5
    max_variety: Annotated[int, Field(ge=0)] = 3


class Model(Section):
    covariance: Literal["independent", "full"] = "independent"
    days: Count = 730
    draws: Annotated[int, Field(ge=10)] = 1000
    tune: Annotated[int, Field(ge=10)] = 500
    seed: Annotated[int, Field(ge=0)] = 0


class Experiment(Section):
    arm_shares: dict[str, Positive] = {}


class Evaluation(Section):
    days: Count = 14


class Tuning(Section):
    minutes: Positive = 30
    min_gain: Annotated[float, Field(ge=0)] = 0.01


class Checks(Section):
    max_rejected_share: Share = 0.05
    min_volume_share: Share = 0.25


class Lake(Section):
    path: Location = "lake"
    retention_days: Count = 30


class Warehouse(Section):
    url: Location = Field("warehouse.duckdb", repr=False)
    connection: str | None = None
    reader_role: Annotated[str, Field(pattern=r"^[a-z_][a-z0-9_]*$")] = "bundling_reader"


class Spark(Section):
    master: str = "local[*]"
    memory: str = "3g"
    conf: dict[str, str] = Field({}, repr=False)


class Airflow(Section):
    delay_minutes: Annotated[float, Field(ge=0)] = 60
    gpu_queue: str | None = None
    notifier: str | None = None
    notifier_args: dict[str, Any] = Field({}, repr=False)


class Config(Section):
    input: Input
    window: Window
    sessions: Sessions
    vocabulary: Vocabulary
    embeddings: Embeddings
    affinity: Affinity
    neighbours: Neighbours
    bundles: Bundles
    model: Model
    experiment: Experiment
    evaluation: Evaluation
    tuning: Tuning
    checks: Checks
    lake: Lake
    warehouse: Warehouse
    spark: Spark
    airflow: Airflow

    def first_day(self, day: date) -> date:
        """The first day of the window that ends on `day`."""
        return day - timedelta(days=self.window.days - 1)


def load_config(path: str | Path) -> Config:
    path = Path(path)
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise BundlingError(f"{path}: {error.strerror}. `bundling init` writes a config file.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise BundlingError(f"{path} is not valid TOML in UTF-8: {error}") from None
    try:
        sections: dict[str, Any] = {name: {} for name in Config.model_fields}
        return Config.model_validate(sections | document, context={"folder": path.parent})
    except ValidationError as error:
        raise BundlingError("\n".join(f"{path}: {_explain(problem)}" for problem in error.errors())) from None


def _explain(problem: Any) -> str:
    # The value is left out on purpose: it may be a password.
    key = ".".join(map(str, problem["loc"]))
    if problem["type"] == "missing":
        return f"{key} is missing; add it."
    if problem["type"] != "extra_forbidden":
        return f"{key}: {problem['msg'].removeprefix('Value error, ')}."
    known = list(setting_names())
    same_name = [name for name in known if name.rsplit(".", 1)[-1] == problem["loc"][-1]]
    close = same_name or difflib.get_close_matches(key, known, n=1, cutoff=0.6)
    return f"{key} is not a setting. " + (f"Did you mean {close[0]}?" if close else "docs/settings.md lists them.")


def setting_names(section: type[BaseModel] = Config, prefix: str = "") -> list[str]:
    names = []
    for name, field in section.model_fields.items():
        names.append(prefix + name)
        if isinstance(field.annotation, type) and issubclass(field.annotation, Section):
            names += setting_names(field.annotation, f"{prefix}{name}.")
    return names
