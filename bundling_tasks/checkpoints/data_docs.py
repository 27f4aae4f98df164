"""Great Expectations' Data Docs, made to need no network.

Its pages take their styles and icons from five CDNs, and its index is drawn by a script from one of them.
So each page loses its scripts and gains a few styles, and the index is written here.
"""

import re
from html import escape
from urllib.parse import quote

from bundling_tasks.core import storage

HEAD = """<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,">
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 1rem auto; padding: 0 1rem; background: #fff; color: #222 }
table { border-collapse: collapse; margin: .5rem 0 } td, th { border-bottom: 1px solid #ddd; padding: .3rem .8rem; text-align: left }
h5 { font-size: 1.1rem; margin: 1.2rem 0 0 } nav { height: auto !important } .breadcrumb { display: flex; gap: 1rem; list-style: none; padding: 0 }
.col-lg-2, .collapse, [data-toggle=collapse], .modal, footer { display: none }
i { font-style: normal; font-weight: bold } .text-success { color: #1f6f5c } .text-danger { color: #b3261e }
.fa-check-circle::before { content: "\\2713" } .fa-times::before, .fa-exclamation-triangle::before { content: "\\2717" }
</style>"""
FETCHED = re.compile(r"<(script|style)\b.*?</\1>|<(link|img)\b[^>]*>", re.DOTALL)


def add_pages(pages: dict[str, str], site: str) -> None:
    """Add one checkpoint's pages to the night's site, and list all that the site now holds."""
    for path, page in pages.items():
        text = FETCHED.sub("", page).replace("<head>", f"<head>{HEAD}", 1)
        storage.write_bytes(f"{site}/{path}", text.encode())
    rows = []
    for uri in storage.listing(f"{site}/validations", recursive=True):
        if uri.endswith(".html"):
            path = uri.removeprefix(f"{site}/")
            passed = re.search(rb"Status:.*?(Succeeded|Failed)", storage.read_bytes(uri), re.DOTALL)
            status = '"text-success">Passed' if passed and passed[1] == b"Succeeded" else '"text-danger">Failed'
            rows.append(f'<tr><td><a href="{quote(path)}">{escape(path.split("/")[1])}</a><td class={status}')
    index = f"<!doctype html><html lang=en><head>{HEAD}<title>Data Docs</title></head><h1>Data Docs</h1>"
    storage.write_bytes(
        f"{site}/index.html", f"{index}<table><tr><th>Checkpoint<th>Result{''.join(rows)}</table>".encode()
    )
