"""Public tables and stars: where they come from, and where they lie in the cache. Nothing here uses the network.

The addresses and checksums are second-hand, from other projects' download scripts.
"""

import os
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from ..basics.errors import ModelError


def cache_folder() -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "phasecurve-retrieve"
    return Path(os.environ.get("RETRIEVE_CACHE") or usual).expanduser()


@dataclass(frozen=True)
class Download:
    name: str  # its path within the cache, and within a mirror
    address: str
    megabytes: float
    licence: str
    page: str  # where to look for it if the address is dead
    sha256: str | None = None

    @property
    def path(self) -> Path:
        return cache_folder() / self.name

    def require(self) -> Path:
        if not self.path.is_file():
            raise ModelError(
                f"{self.name} is not in the cache, {cache_folder()}. On a machine with a network, give the command: "
                "python -m retrieve download CONFIG"
            )
        return self.path


# By gas: the isotopologue, the line list, and its paper.
LINE_LISTS = {
    "H2O": ("1H2-16O", "POKAZATEL", "Polyansky et al. (2018), MNRAS 480, 2597"),
    "CO": ("12C-16O", "Li2015", "Li et al. (2015), ApJS 216, 15"),
    "CO2": ("12C-16O2", "UCL-4000", "Yurchenko et al. (2020), MNRAS 496, 5282"),
    "CH4": ("12C-1H4", "YT34to10", "Yurchenko et al. (2017), A&A 605, A95"),
    "NH3": ("14N-1H3", "CoYuTe", "Coles, Yurchenko & Tennyson (2019), MNRAS 490, 4638"),
    "HCN": ("1H-12C-14N", "Harris", "Barber et al. (2014), MNRAS 437, 1828"),
    "SO2": ("32S-16O2", "ExoAmes", "Underwood et al. (2016), MNRAS 459, 3890"),
    "H2S": ("1H2-32S", "AYT2", "Azzam et al. (2016), MNRAS 460, 4063"),
    "TiO": ("48Ti-16O", "Toto", "McKemmish et al. (2019), MNRAS 488, 2836"),
    "VO": ("51V-16O", "VOMYT", "McKemmish, Yurchenko & Tennyson (2016), MNRAS 463, 771"),
    "PH3": ("31P-1H3", "SAlTY", "Sousa-Silva et al. (2015), MNRAS 446, 2337"),
    "SiO": ("28Si-16O", "SiOUVenIR", "Yurchenko et al. (2022), MNRAS 510, 903"),
    "OH": ("16O-1H", "MoLLIST", "Bernath (2020), JQSRT 240, 106687"),
}
EXOMOLOP_CITATION = "Chubb et al. (2021), A&A 646, A21 (ExoMolOP)"
HITRAN_CITATION = "Richard et al. (2012), JQSRT 113, 1276 (HITRAN collision-induced absorption)"
PHOENIX_CITATION = "Allard, Homeier & Freytag (2012), Phil. Trans. R. Soc. A 370, 2765 (PHOENIX)"

_CROSS_SECTIONS = dict.fromkeys(["SO2", "TiO", "PH3"], "") | {
    "H2O": "ba9d455db93809661aee79e7d322fde19da0236af1c1a9bb68f5b24735efb7fb",
    "CO": "4f66cfca115eeb76fd8580bdf10f616db038d928b4af9d18ddc0c584a7116596",
    "CO2": "de25847fada9879ee11dc9bfd031b57e8747bbef108d05c242b62c2cfe82b314",
    "CH4": "87fe3971038a3b1975a341cf2ef8632d76ec612b093f812479833072c738d11d",
    "NH3": "e5069a45aabffad377e26cb8025ae051ed64c3109ab31d41cff9081461bba8e7",
    "HCN": "9d0a50c7a08a788d52c8947787bdd6be59acd9a00960ee59d3f15fba979fb3df",
}
_SMALL = {
    "H2O": "06c3feff50e905c566a4315b1d6b0c3a7bfdc315a3c5b1b21fa46f92a29b3333",
    "CO": "c2e05d960f70d01db35bb29938782acb6b00b6b64828d0f2a0253ac31e8b85d5",
    "CO2": "a4266570b030cb838e6538110ef49b571fe085344bbfeecbeef25b3335ebc320",
    "CH4": "6ce90a7be60f490cca6df4e6b70a79886a0ff6a1b06f6b5ce8ecccfee491c592",
    "NH3": "436c3e8e43efce46b9ce4a22a26e47554a34f2aa852cffbe33e75c0d0625db4b",
    "HCN": "6bbf6c7afc00bb911c32fb2c5aa03f59726205db00c2261ba608075fa55a72c7",
}
_PAIRS = dict.fromkeys(["H2-H", "He-H"], "") | {
    "H2-H2": "14f56ff889a474402136be721fcc286921a1b47ce5f7c3dff90af2d4c74b20e5",
    "H2-He": "4f0eb9cd69a1c383f53a1431495bae0c01a30a41cc1b8433c2d726763ff45431",
}
_SHARE_ALIKE = "CC BY-SA 4.0"
_ROBERT = "astrojaket/ROBERT-code"
_KEEPER = "https://keeper.mpdl.mpg.de/d/ccf25082fda448c8a0d0"


def _exomolop(gas: str, suffix: str, megabytes: int, sha256: str = "") -> Download:
    isotopologue, line_list, _ = LINE_LISTS[gas]
    file = f"{isotopologue}__{line_list}{'__' if gas == 'H2O' else '.'}{suffix}"
    address, page = f"https://www.exomol.com/db/{gas}/{isotopologue}/{line_list}/{file}", "https://www.exomol.com"
    if gas in ("SiO", "OH"):
        file = file.replace("0.3-", "0.1-") if gas == "SiO" else file
        place = quote(f"/opacities/lines/correlated_k/{gas}/{isotopologue}/{file}", safe="")
        address, page = f"{_KEEPER}/files/?p={place}&dl=1", _KEEPER
    return Download(f"exomolop/{file}", address, megabytes, _SHARE_ALIKE, page, sha256 or None)


def _small(gas: str) -> Download:
    place = f"5048734af0f2ab27eb78157001df607655fd0345/src/robert_exoplanets/data/opacities/R100/{gas}_R100.kta"
    address, page = f"https://raw.githubusercontent.com/{_ROBERT}/{place}", f"https://github.com/{_ROBERT}"
    return Download(f"exomolop/{gas}_R100.kta", address, 7.4, _SHARE_ALIKE, page, _SMALL[gas])


def _hitran(pair: str) -> Download:
    address, page = f"https://hitran.org/data/CIA/main/{pair}_2011.cia", "https://hitran.org/cia/"
    return Download(f"hitran/{pair}_2011.cia", address, 0, "free to use, with citation", page, _PAIRS[pair] or None)


GAS_SETS = {
    "exomolop": {
        gas: _exomolop(gas, "R15000_0.3-50mu.xsec.TauREx.h5", 365, sha) for gas, sha in _CROSS_SECTIONS.items()
    },
    "exomolop-r1000": {
        gas: _exomolop(gas, "R1000_0.3-50mu.ktable.petitRADTRANS.h5", 389) for gas in LINE_LISTS if gas != "PH3"
    },
    "exomolop-r100": {gas: _small(gas) for gas in _SMALL},
}
HITRAN = {pair: _hitran(pair) for pair in _PAIRS}
PHOENIX_TEMPERATURES = [*range(2000, 7000, 100), *range(7000, 12_001, 200)]
NAMES = [*GAS_SETS, "hitran", "phoenix"]
SET_NAMES = f"a public set ({', '.join(NAMES)})"


def phoenix(temperature: int) -> Download:
    """Of solar metallicity."""
    folder = "https://archive.stsci.edu/hlsps/reference-atlases/cdbs/grid/phoenix/phoenixm00/"
    file = f"phoenixm00_{temperature}.fits"
    return Download(f"phoenix/{file}", folder + file, 9.9, "free to use, with citation", folder)


def citations_of(path: Path) -> list[str]:
    """Of a table that is known by its name."""
    for gas, (isotopologue, line_list, paper) in LINE_LISTS.items():
        if path.name.startswith(f"{isotopologue}__{line_list}") or (gas in _SMALL and path == _small(gas).path):
            return [f"{paper} (the {line_list} line list of {gas})", EXOMOLOP_CITATION]
    return [HITRAN_CITATION] if path.name.endswith("_2011.cia") else []
