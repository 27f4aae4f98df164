"""The language model that gives a second opinion on the listed pairs, if the shop has one."""

from typing import Self
from urllib.parse import urlsplit

from pydantic import field_validator, model_validator

from bundling_tasks.core.config.section import Count, Section

KEY_VARIABLE = "BUNDLING_OPINION_KEY"


class Opinion(Section):
    url: str | None = None
    model: str | None = None
    pairs_per_night: Count = 500

    @field_validator("url")
    @classmethod
    def _plain_address(cls, url: str | None) -> str | None:
        parts = urlsplit(url or "")
        if url is not None and (parts.scheme not in ("http", "https") or not parts.hostname):
            raise ValueError("write an address such as https://api.example.com/v1")
        if "@" in parts.netloc or parts.query:
            raise ValueError(f"it must hold no password and no query. Put the key in the variable {KEY_VARIABLE}")
        return url

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if bool(self.url) != bool(self.model):
            raise ValueError("give both url and model, or neither")
        return self
