"""How partners are learnt and bundles ranked."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from bundling_tasks.core.config.section import OR_AUTO, Count, Discount, Positive, Section, Share

USUAL_DISCOUNT = 0.10  # the paper's, and the least that is ever advised


class Vocabulary(Section):
    size: Count = 35_000
    min_baskets: Count = 5
    name_model: str = "Xenova/all-MiniLM-L6-v2"

    @field_validator("name_model")
    @classmethod
    def _folder_beside_config(cls, name: str, info: ValidationInfo) -> str:
        folder = Path((info.context or {}).get("folder", ".")).absolute() / Path(name).expanduser()
        return str(folder) if name and (name[0] in "./~" or folder.is_dir()) else name


class Embeddings(Section):
    dimensions: Annotated[int, Field(ge=2)] = 100
    negatives: Count = 20
    learning_rate: Positive = 0.06
    start_scale: Positive = 0.02
    weight_decay: Positive = 0.025
    refresh: Literal["weekly", "nightly"] = "weekly"
    min_epochs: Count = 4
    max_epochs: Count = 20
    max_lines: Count = 50_000_000
    patience: Count = 2
    seed: Annotated[int, Field(ge=0)] = 0


class Affinity(Section):
    half_life_days: Positive = 100
    prior_strength: Positive = 8
    embedding_weight: Annotated[float, Field(ge=0)] = 0.55
    category_weight: Annotated[float, Field(ge=0)] = 0.25
    shopper_weight: Share = 0.35
    min_lift: Positive = 1.1  # the margin of `confidence`; a staple, such as rice with a curry, sells at 1.3 to 1.8


class Neighbours(Section):
    top: Count = 10


class Bundles(Section):
    focals: Count = 4500
    discount: Annotated[Discount | None, OR_AUTO] = None
    rank_by: Literal["add_to_cart", "revenue", "profit"] = "add_to_cart"
    per_aisle: Count = 50
    per_product: Count = 5
    max_appearances: Count = 3
    max_aisles_per_addon: Count = 5
    max_variety: Annotated[int, Field(ge=0)] = 3
    min_confidence: Share = 0.9  # in real shops, most pairs between 0.8 and this shared a taste and no use
    min_page_confidence: Share = 0.3
    min_shoppers: Count = 5

    @property
    def discount_is_written(self) -> bool:
        """It is then obeyed for every pair. Otherwise each pair's is advised."""
        return self.discount is not None

    @property
    def usual_discount(self) -> float:
        return USUAL_DISCOUNT if self.discount is None else self.discount

    @property
    def page_bar(self) -> float:
        """A product page shows all that an aisle's list may."""
        return min(self.min_page_confidence, self.min_confidence)


class Evaluation(Section):
    days: Count = 28
