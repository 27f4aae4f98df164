"""Commands that put bundles on sale."""

from typing import Any
from urllib.parse import quote, urlsplit

from bundling_tasks.cli.arguments import Arguments, command
from bundling_tasks.core.errors import BundlingError

PORT = 8090


def add(commands: Any) -> None:
    sub = command(commands, serve, "answer a shop's requests for offers, and log what shoppers do", day=None)
    sub.add_argument("--port", type=int, default=PORT, help=f"default: {PORT}")
    sub.add_argument("--host", default="127.0.0.1", help="default: 127.0.0.1, which only this machine can reach")
    sub = command(commands, connect, "print the secret address that connects a shop to the service", day=None)
    sub.add_argument("url", nargs="?", default=f"http://127.0.0.1:{PORT}", help="where shoppers reach the service")


def serve(args: Arguments) -> None:
    from bundling_tasks.serving import app

    app.serve(args.config, args.host, args.port)


def connect(args: Arguments) -> None:
    from bundling_tasks.core.config import load_config
    from bundling_tasks.serving.keys import load_keys

    load_config(args.config)
    address = urlsplit(args.url.rstrip("/"))
    if address.scheme not in ("http", "https") or not address.netloc:
        raise BundlingError(f"{args.url} is not the service's address. Give one such as https://bundles.example.com.")
    key = quote(load_keys(args.config).shop[0], safe="")
    print(address._replace(netloc=f"{key}@{address.netloc}").geturl())
