from typing import Any

from django.core.management import BaseCommand, CommandError

from bundling_oscar import feed, service


class Command(BaseCommand):
    help = "Send bundling the products, orders and refunds that it does not have yet. Run it every few minutes."

    def handle(self, *_args: Any, **_options: Any) -> None:
        try:
            sent = feed.feed()
        except service.AwayError as error:
            raise CommandError(f"{error}. Nothing is lost: the next run sends what is left.") from None
        self.stdout.write("Sent " + ", ".join(f"{count} {kind}" for kind, count in sent.items()))
