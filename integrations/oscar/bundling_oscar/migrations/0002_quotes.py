from typing import Any

import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models


def keep_claims(apps: Any, _schema_editor: Any) -> None:
    """A bundle that is in a basket stays there."""
    for claim in apps.get_model("bundling_oscar", "Claim").objects.filter(basket__status__in=["Open", "Frozen"]):
        quote, _ = apps.get_model("bundling_oscar", "Quote").objects.get_or_create(basket_id=claim.basket_id)
        quote.tokens.append(claim.token)
        quote.save()


def own_id() -> tuple[str, Any]:
    return "id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")


def one_for_each(model: str, related_name: str) -> Any:
    return models.OneToOneField(on_delete=django.db.models.deletion.CASCADE, related_name=related_name, to=model)


class Migration(migrations.Migration):
    dependencies = [("bundling_oscar", "0001_initial"), migrations.swappable_dependency(settings.AUTH_USER_MODEL)]

    operations = [
        migrations.CreateModel(
            name="Quote",
            fields=[
                own_id(),
                ("tokens", models.JSONField(default=list)),
                ("asked", models.JSONField(default=dict)),
                ("bundles", models.JSONField(default=list)),
                ("savings", models.JSONField(default=dict)),
                ("notices", models.JSONField(default=list)),
                ("basket", one_for_each("basket.basket", "bundling")),
            ],
        ),
        migrations.CreateModel(
            name="Shown",
            fields=[
                own_id(),
                ("offers", models.JSONField(default=list)),
                ("user", one_for_each(settings.AUTH_USER_MODEL, "+")),
            ],
        ),
        migrations.RunPython(keep_claims),
    ]
