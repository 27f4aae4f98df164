"""Commands that read a night."""

import io
import sys
from pathlib import Path
from typing import Any

from bundling_tasks.cli.arguments import Arguments, command, night_of, night_on_sale
from bundling_tasks.core.errors import BundlingError

EXPORTS = (
    "sessions, baskets, pairs, neighbours, bundles, product_bundles, untried_bundles, candidates, aisles_together, "
    "ranked_sets, multi_buys, rule_results, aisle_status, held_back, quality, confidence_check, "
    "experiment_results, experiment_comparisons, rejects, ignored, left_out, set_aside, tills, variants, currencies, "
    "exposures or unknown_products"
)
PUBLISHED_FROM = ("neighbours", "score", "check_bundles")  # their tables follow a rollback
STOREFRONTS = ("shopify", "woocommerce", "magento")


def add(commands: Any) -> None:
    sub = command(commands, export, "write a table as CSV on stdout, or an Excel workbook")
    sub.add_argument(
        "table",
        nargs="?",
        help=f"{EXPORTS}; any view of the warehouse; or a storefront's file: {', '.join(STOREFRONTS)}",
    )
    sub.add_argument("--all", action="store_true", help="for a storefront: every bundle, not only the approved")
    sub.add_argument(
        "--excel",
        type=Path,
        metavar="FILE",
        help="write this workbook: the table, or without one the merchandiser's sheets",
    )
    command(commands, show, "a product's complements, substitutes and bundles").add_argument(
        "product", help="an id, or part of a name"
    )
    sub = command(commands, explain, "why two products are or are not offered together")
    sub.add_argument("first")
    sub.add_argument("second")


def export(args: Arguments) -> None:
    from bundling_tasks.cli.exports import TABLES, VIEWS, read_view, workbook
    from bundling_tasks.cli.spreadsheets import write_csv, write_workbook
    from bundling_tasks.core.config import load_config

    if args.table in STOREFRONTS:
        return _export_storefront(args)
    if args.table in VIEWS and args.table not in TABLES:
        sheets = {args.table: read_view(load_config(args.config), args.table, args.date)}
    elif args.table in TABLES:
        stage, read = TABLES[args.table]
        sheets = {args.table: read((night_on_sale if stage in PUBLISHED_FROM else night_of)(args, stage))}
    elif args.excel and not args.table:
        sheets = workbook(night_on_sale(args))
    else:
        raise BundlingError(
            f"Name one of these tables, or give --excel FILE for the workbook: {EXPORTS}. Or a view of the warehouse: "
            f"{', '.join(sorted(VIEWS))}. Or a storefront: {', '.join(STOREFRONTS)}."
        )
    if args.excel:
        write_workbook(sheets, args.excel)
        print(f"Wrote {args.excel}", file=sys.stderr)
    else:
        write_csv(sheets[args.table], sys.stdout)


def _export_storefront(args: Arguments) -> None:
    from bundling_tasks.storefronts.import_files import write_storefront_file

    if args.excel:
        raise BundlingError(f"{args.table} imports CSV. Leave out --excel, and send the output to a file.")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    write_storefront_file(night_on_sale(args), args.table, sys.stdout, args.all)


def show(args: Arguments) -> None:
    from bundling_tasks.bundles import explain

    print(explain.show(night_on_sale(args), args.product))


def explain(args: Arguments) -> None:
    from bundling_tasks.bundles import explain

    print(explain.explain(night_on_sale(args), args.first, args.second))
