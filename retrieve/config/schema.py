"""The sections of a config and their keys. Physical numbers pass through as they are, for `values` to read."""

import re
from collections.abc import Iterator
from dataclasses import MISSING, fields
from typing import Annotated, Any, ClassVar, Literal, TypeVar, get_type_hints

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, create_model

from forward import Atmosphere, Geometry, Orbit, Planet, Star
from forward.basics.errors import suggest
from forward.basics.quantities import Part, Quantity

from ..errors import Faults

Item = TypeVar("Item")
OneOrMore = Annotated[list[Item], BeforeValidator(lambda raw: raw if isinstance(raw, list) else [raw])]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[Finite, Field(gt=0)]
Pair = Annotated[list[Finite], Field(min_length=2, max_length=2)]
Text = Annotated[str, Field(min_length=1, max_length=4000, pattern=r"^[^\x00-\x1f]*$")]

MAX_PARAMETERS = 500
MAX_OBSERVATIONS = 1000
MAX_LIVE_POINTS = 1_000_000

PARTS: dict[str, type[Part]] = {
    "star": Star,
    "planet": Planet,
    "orbit": Orbit,
    "atmosphere": Atmosphere,
    "geometry": Geometry,
}
NUISANCES = {
    "offset": Quantity("", -0.1, 0.1, "an offset is a plain flux ratio or depth, so 100 ppm is 1e-4"),
    "scale": Quantity("", 1e-3, 1e3),
    "error_inflation": Quantity("", 1e-3, 1e3, "it multiplies the errors"),
    "error_floor": Quantity("", 0, 0.1, "it is a plain flux ratio or depth, so 100 ppm is 1e-4"),
    "common_share": Quantity("", 0, 0.999, "it is the share of each point's variance that its channel has in common"),
    "correlation_length": Quantity("orbits", 0, 100),
    "dilution": Quantity("", 0, 100, "it is the companion's flux over the star's"),
}


def _seconds(raw: Any) -> Any:
    if not isinstance(raw, str):
        return raw
    if not (match := re.fullmatch(r"(\d+(?:\.\d*)?) *(s|m|min|h|d)", raw.strip())):
        raise ValueError('give seconds, or a time such as "90m", "12h" or "2d"')
    return float(match[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86400}[match[2][0]]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, protected_namespaces=())


class OpacitySection(Section):
    gases: Annotated[OneOrMore[Text], Field(min_length=1)]
    cia: OneOrMore[Text] = []
    inert: OneOrMore[Text] = []
    partial: OneOrMore[Text] = []


class GridSection(Section):
    file: Text
    gases: OneOrMore[Text] | None = None


# The keys that only some kinds of observation take.
_KINDS_OF: dict[str, tuple[str, ...]] = dict.fromkeys(
    ["baseline", "ramps", "regressors", "ellipsoidal", "beaming"], ("light_curve",)
)
_KINDS_OF |= dict.fromkeys(["exposure", "phase_bin"], ("light_curve", "phase_curve"))
_KINDS_OF |= dict.fromkeys(["harmonics", "correlation_length"], ("phase_curve",))
_KINDS_OF |= dict.fromkeys(["offset", "error_floor", "covariance"], ("phase_curve", "transit", "eclipse", "harmonics"))
_KINDS_OF |= dict.fromkeys(["resolution", "wavelength_edges"], ("phase_curve", "transit", "eclipse", "light_curve"))
_KINDS_OF |= {"common_share": ("phase_curve", "harmonics")}
_RIVALS = [("covariance", key) for key in ("harmonics", "resolution", "wavelength_edges", "phase_bin")]
_RIVALS += [("harmonics", "correlation_length"), ("resolution", "wavelength_edges"), ("exposure", "phase_width")]


class ObservationSection(Section):
    file: Annotated[OneOrMore[Text], Field(min_length=1)]
    name: Annotated[Text, Field(max_length=100)] | None = None
    kind: Literal["phase_curve", "transit", "eclipse", "light_curve", "harmonics"] = "phase_curve"
    columns: list[Text] | dict[str, Text | int] = {}
    wavelength: Positive | None = None
    exposure: Positive | None = None
    resolution: Positive | None = None
    wavelength_edges: Annotated[list[Positive], Field(min_length=2)] | None = None
    phase_bin: Annotated[Positive, Field(lt=1)] | None = None
    harmonics: Annotated[int, Field(ge=1, le=4)] | None = None
    baseline: Annotated[int, Field(ge=0, le=12)] = 0
    ramps: OneOrMore[Positive] = []
    regressors: OneOrMore[Text] = []
    ellipsoidal: Pair | None = None
    beaming: Pair | None = None
    companion: Annotated[Finite, Field(ge=500, le=2e5)] | Text | None = None
    dilution: Any = 0.0
    phase: OneOrMore[Finite] | None = None
    phase_width: Positive | None = None
    width: Positive | None = None
    filter: Text | None = None
    mask: list[Pair] = []
    covariance: Text | None = None
    wavelength_unit: Text | None = None
    flux_unit: Text | None = None
    phase_unit: Text | None = None
    offset: Any = 0.0
    scale: Any = 1.0
    error_inflation: Any = 1.0
    error_floor: Any = 0.0
    common_share: Any = 0.0
    correlation_length: Any = 0.0

    def objections(self) -> Iterator[tuple[str, str]]:
        """Keys that do not go together, each with the reason."""
        given = {key for key, about in type(self).model_fields.items() if getattr(self, key) != about.default}
        for key, kinds in _KINDS_OF.items():
            if key in given and self.kind not in kinds:
                yield key, f'cannot be combined with kind = "{self.kind}"; remove it'
        for first, second in _RIVALS:
            if {first, second} <= given:
                yield second, f"cannot be combined with {first}; remove one"
        if "flux_unit" in given and self.kind == "light_curve":
            yield "flux_unit", "a light curve may have any unit, so remove flux_unit; a heading gives the errors' own"
        if "companion" in given and "dilution" not in given:
            yield "companion", "needs a dilution, which multiplies it"
        for key in given & {"ellipsoidal", "beaming"}:
            if not (abs(getattr(self, key)[0]) < 0.01 and 0 <= getattr(self, key)[1] < 0.01):
                yield key, "takes the mean and sigma of the amplitude's prior, as plain ratios: [5e-5, 2e-5]"


class LikelihoodSection(Section):
    quantities: ClassVar = {"model_error": Quantity("", 0, 1, "it is a share of each channel's flux, so 1 % is 0.01")}
    model_error: Any = 0.0


class SamplerSection(Section):
    name: str = "dynesty"
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    live_points: Annotated[int, Field(ge=10, le=MAX_LIVE_POINTS)] = 1000
    dynamic: bool = False
    shortcuts: bool = True
    max_time: Annotated[Positive, BeforeValidator(_seconds)] | None = None
    options: dict[str, Any] = {}


def _section_of(part: type[Part]) -> type[Section]:
    """The forward model's own description of a part, as a schema."""
    kinds = get_type_hints(part) | dict.fromkeys(part.quantities(), Any)
    kinds |= {"spectrum": Text | None, "pressure_range": Pair}
    keys: Any = {key.name: (kinds[key.name], ... if key.default is MISSING else key.default) for key in fields(part)}
    return create_model(part.__name__, __base__=Section, **keys)


SECTIONS: dict[str, type[Section]] = {name: _section_of(part) for name, part in PARTS.items()}
SECTIONS |= {
    "opacity": OpacitySection,
    "grid": GridSection,
    "observations": ObservationSection,
    "likelihood": LikelihoodSection,
    "sampler": SamplerSection,
}

Kind = TypeVar("Kind", bound=Section)


def why_unknown(key: str, known: list[str]) -> str:
    homes = [f"[{name}]" for name, section in SECTIONS.items() if key in section.model_fields]
    return f"unknown key; it belongs under {' or '.join(homes)}" if homes else f"unknown key; {suggest(key, known)}"


def validate(section: type[Kind], raw: Any, place: str, faults: Faults) -> Kind | None:
    """The section, or None if it cannot be made. Unknown keys are reported, and the rest is still read."""
    if not isinstance(raw, dict):
        faults.add(place, "expected a table of keys")
        return None
    known = list(section.model_fields)
    for key in raw:
        if key not in known:
            faults.add(f"{place}.{key}", why_unknown(key, known))
    try:
        return section.model_validate({key: value for key, value in raw.items() if key in known})
    except ValidationError as error:
        for fault in error.errors():
            why = f"{fault['msg'].removeprefix('Value error, ')}, not {repr(fault['input'])[:60]}"
            faults.add(f"{place}.{fault['loc'][0]}", "is missing; add it" if fault["type"] == "missing" else why)
        return None
