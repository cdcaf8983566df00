"""Citations as BibTeX. They are held as text of the form "Authors (year), Journal volume, page (what for)"."""

import re
import unicodedata
from typing import NamedTuple

from ..posterior.formatting import latex_text

# The forms that are understood, each with its type of BibTeX entry. A pattern's groups are named after the fields.
_FORMS = (
    ("article", r"(?P<author>[^()]+?) \((?P<year>\d{4})\), (?P<journal>\D+) (?P<volume>\d+), (?P<pages>\w+)"),
    ("misc", r"(?P<author>[^()]+?) \((?P<year>\d{4})\), (?P<howpublished>[^(,]+)"),  # a report
    ("misc", r"(?P<author>[^(),]+), (?:(?P<title>[^,]+), )?doi:(?P<doi>[^\s,]+)"),  # software
)
# Last brackets that hold more than a year say what the work is cited for.
_WITH_NOTE = re.compile(r"(?P<works>.*?) \((?P<note>[^()]*[^\d()][^()]*)\)", re.DOTALL)


class _Entry(NamedTuple):
    """One BibTeX entry. Its fields are already escaped for LaTeX."""

    kind: str
    fields: dict[str, str]

    @property
    def key(self) -> str:
        """The first author, the year and the page, in plain letters and digits."""
        first_author = unicodedata.normalize("NFKD", self.fields["author"].split(" and ")[0])
        return re.sub(r"[^A-Za-z0-9]", "", first_author + self.fields.get("year", "") + self.fields.get("pages", ""))

    def text(self) -> str:
        lines = [f"@{self.kind}{{{self.key},"]
        lines += [f"  {name} = {{{value}}}," for name, value in self.fields.items()]
        lines.append("}")
        return "\n".join(lines)


def _split_note(citation: str) -> tuple[str, str | None]:
    """The works that a citation names, and what it says that they are cited for."""
    match = _WITH_NOTE.fullmatch(citation)
    if match is None:
        return citation, None
    return match["works"], match["note"]


def _parse(work: str, note: str | None) -> _Entry | None:
    """The entry of one work, or None if it is of no known form."""
    for kind, pattern in _FORMS:
        match = re.fullmatch(pattern, work.strip())
        if match is None:
            continue
        fields = {name: latex_text(value) for name, value in match.groupdict().items() if value}
        authors = re.split(r", | & ", match["author"].replace(" et al.", " & others"))
        fields["author"] = " and ".join(latex_text(author) for author in authors)
        if note:
            fields["annote"] = latex_text(note)
        return _Entry(kind, fields)
    return None


def bibtex(citations: list[str]) -> str:
    """The text of a .bib file, with each work once. What is of no known form, as a user's may be, becomes a comment."""
    texts = {}
    for citation in citations:
        works, note = _split_note(citation)
        for work in works.split(", and "):
            entry = _parse(work, note)
            if entry is None:
                # BibTeX would start an entry at an @, even within a comment.
                one_line = " ".join(citation.replace("@", " at ").split())
                texts[work] = f"% Also cite: {one_line}"
            else:
                texts[entry.key] = entry.text()
    return "\n\n".join(texts.values())
