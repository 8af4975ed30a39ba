#!/usr/bin/env python3
"""Prints every declaration that programs may rely on, from the pages that `cargo doc` wrote.

    scripts/public_api.py target/doc > tests/snapshots/public.api

The pages are used because stable Rust has no other account of what a crate exports.
"""
import html
import re
import sys
from collections.abc import Iterator
from pathlib import Path

CRATES = ("wfd_source", "wfd_sink", "wfd_hw", "wfd_link", "wfd_looper")
# Each is a link from a module's page to one of its items.
ITEM = re.compile(r'<dt><a class="\w+" href="([^"]+)"')
EXPORT = re.compile(r'<dt[^>]*><code>(pub use .*?)</code>', re.DOTALL)
DECLARATION = re.compile(r'<pre class="rust item-decl">(.*?)</pre>', re.DOTALL)
HEADER = re.compile(r'<section id="([^"]*)" class="([^"]*)">.*?<h[34] class="code-header">(.*?)</h[34]>', re.DOTALL)
UNPROMISED = re.compile(r"impl-!?(Freeze|RefUnwindSafe|UnwindSafe|Unpin|UnsafeUnpin|StructuralPartialEq)-")


def plain(markup: str) -> str:
    markup = re.sub(r"<summary.*?</summary>|<a[^>]*tooltip.*?</a>|// \w+ methods?", "", markup).replace("<div", " <div")
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())


def declarations(page: Path) -> Iterator[str]:
    own = re.sub(r'<h2 id="deref-methods.*?(?=<h2 id="trait-impl)', "", page.read_text(), flags=re.DOTALL)
    own = re.split(r'<h2 id="(?:blanket-implementations|implementors|foreign-impls)"', own)[0]
    yield from map(plain, DECLARATION.findall(own) + EXPORT.findall(own))
    if page.name.startswith("trait."):
        return
    headers = [(name, plain(text)) for name, kind, text in HEADER.findall(own)
               if "trait-impl" not in kind and "variant" not in kind and not UNPROMISED.match(name)]
    yield from (text for name, text in headers if not name.startswith("impl-"))
    traits = {re.sub(r"^impl(<.*?>)? (.*) for .*", r"\2", text) for _, text in headers if " for " in text}
    if traits:
        yield "implements " + ", ".join(sorted(traits))


def describe(page: Path, root: Path, seen: dict[str, str]) -> None:
    path = re.sub(r"/index\.html|\w+\.(?=\w+\.html)|\.html", "", str(page.relative_to(root))).replace("/", "::")
    text = "".join(f"\n    {line}" for line in declarations(page))
    first = seen.setdefault(text, path) if page.name != "index.html" else path
    print(path + text if first == path else f"{path} = {first}")
    for link in ITEM.findall(page.read_text()) if page.name == "index.html" else []:
        describe(page.parent / link, root, seen)


if __name__ == "__main__":
    described: dict[str, str] = {}
    for crate in CRATES:
        describe(Path(sys.argv[1], crate, "index.html"), Path(sys.argv[1]), described)
