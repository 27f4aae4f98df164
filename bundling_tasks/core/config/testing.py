"""Tests on shoppers, and the model that learns from them."""

from typing import Annotated, Literal

from pydantic import Field

from bundling_tasks.core.config.section import Count, Positive, Section


class Model(Section):
    covariance: Literal["independent", "full"] = "independent"
    bambi_rows: Annotated[int, Field(ge=0)] = 10_000
    days: Count = 730
    draws: Annotated[int, Field(ge=10)] = 600
    tune: Annotated[int, Field(ge=10)] = 250
    seed: Annotated[int, Field(ge=0)] = 0


class Experiment(Section):
    arm_shares: dict[str, Positive] = {}
