from django.db import migrations


class Migration(migrations.Migration):
    """Apart from the one before, since PostgreSQL cannot change rows and drop their table in one transaction."""

    dependencies = [("bundling_oscar", "0002_quotes")]
    operations = [migrations.DeleteModel(name="Claim")]
