"""Prepares the manual's pages for MkDocs."""

import re


def on_page_markdown(markdown: str, **_: object) -> str:
    """Turn the file name after a code fence's language into a caption. The tests write those files, and run them."""
    return re.sub(r"^```(\w+) (\S+)$", r"`\2`:\n\n```\1", markdown, flags=re.MULTILINE)
