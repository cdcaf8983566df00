"""Citations as BibTeX. They are held as text of the form "Authors (year), Journal volume, page (what for)"."""

import re
import unicodedata

from ..posterior.formatting import latex_text

_ARTICLE = r"([^()]+?) \((\d{4})\), (\D+) (\d+), (\w+)"
_REPORT = r"([^()]+?) \((\d{4})\), ([^(,]+)"
_SOFTWARE = r"([^(),]+), (?:([^,]+), )?doi:([^\s,]+)"


def _entry(text: str, note: str) -> tuple[str, dict[str, str]] | None:
    for kind, pattern, keys in (
        ("article", _ARTICLE, ("author", "year", "journal", "volume", "pages")),
        ("misc", _REPORT, ("author", "year", "howpublished")),
        ("misc", _SOFTWARE, ("author", "title", "doi")),
    ):
        if match := re.fullmatch(pattern, text.strip()):
            fields = {key: latex_text(value) for key, value in zip(keys, match.groups()) if value}
            authors = re.split(r", | & ", match[1].replace(" et al.", " & others"))
            fields["author"] = " and ".join(map(latex_text, authors))
            return kind, fields | ({"annote": latex_text(note)} if note else {})
    return None


def bibtex(citations: list[str]) -> str:
    """What is not of a known form, as a user's own may be, becomes a comment."""
    entries: dict[str, str] = {}
    for citation in citations:
        text, note = re.fullmatch(r"(?s)(.*?)(?: \(([^()]*[^\d()][^()]*)\))?", citation).groups()  # type: ignore[union-attr]
        for part in text.split(", and "):
            if not (entry := _entry(part, note or "")):
                entries[part] = "% Also cite: " + " ".join(citation.replace("@", " at ").split())
                continue
            kind, fields = entry
            surname = unicodedata.normalize("NFKD", fields["author"].split(" and ")[0])
            key = re.sub(r"[^A-Za-z0-9]", "", surname + fields.get("year", "") + fields.get("pages", ""))
            entries[key] = (
                f"@{kind}{{{key},\n" + "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items()) + "}"
            )
    return "\n\n".join(entries.values())
