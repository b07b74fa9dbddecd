from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class DataType(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    DATA_TYPE_UNSPECIFIED: _ClassVar[DataType]
    DATA_TYPE_INT8: _ClassVar[DataType]
    DATA_TYPE_INT16: _ClassVar[DataType]
    DATA_TYPE_INT32: _ClassVar[DataType]
    DATA_TYPE_UINT8: _ClassVar[DataType]
    DATA_TYPE_FLOAT32: _ClassVar[DataType]
    DATA_TYPE_FLOAT64: _ClassVar[DataType]
DATA_TYPE_UNSPECIFIED: DataType
DATA_TYPE_INT8: DataType
DATA_TYPE_INT16: DataType
DATA_TYPE_INT32: DataType
DATA_TYPE_UINT8: DataType
DATA_TYPE_FLOAT32: DataType
DATA_TYPE_FLOAT64: DataType

class ListModelsRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ListModelsResponse(_message.Message):
    __slots__ = ("models", "limits")
    MODELS_FIELD_NUMBER: _ClassVar[int]
    LIMITS_FIELD_NUMBER: _ClassVar[int]
    models: _containers.RepeatedCompositeFieldContainer[Model]
    limits: Limits
    def __init__(self, models: _Optional[_Iterable[_Union[Model, _Mapping]]] = ..., limits: _Optional[_Union[Limits, _Mapping]] = ...) -> None: ...

class ConditionRealizationsRequest(_message.Message):
    __slots__ = ("model", "grid", "wells", "n", "seed", "start", "method", "options", "soft_points", "probability_map", "soft_neutral", "proportion", "active", "latents", "earlier_wells", "tolerance", "azimuth", "model_cell", "scale", "probability_maps", "proportions", "trend", "connect", "disconnect", "reservoir", "guides", "residual", "overprints", "belts", "legend", "soft_facies", "reliability")
    class OptionsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class ReliabilityEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    MODEL_FIELD_NUMBER: _ClassVar[int]
    GRID_FIELD_NUMBER: _ClassVar[int]
    WELLS_FIELD_NUMBER: _ClassVar[int]
    N_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    METHOD_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    SOFT_POINTS_FIELD_NUMBER: _ClassVar[int]
    PROBABILITY_MAP_FIELD_NUMBER: _ClassVar[int]
    SOFT_NEUTRAL_FIELD_NUMBER: _ClassVar[int]
    PROPORTION_FIELD_NUMBER: _ClassVar[int]
    ACTIVE_FIELD_NUMBER: _ClassVar[int]
    LATENTS_FIELD_NUMBER: _ClassVar[int]
    EARLIER_WELLS_FIELD_NUMBER: _ClassVar[int]
    TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    AZIMUTH_FIELD_NUMBER: _ClassVar[int]
    MODEL_CELL_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    PROBABILITY_MAPS_FIELD_NUMBER: _ClassVar[int]
    PROPORTIONS_FIELD_NUMBER: _ClassVar[int]
    TREND_FIELD_NUMBER: _ClassVar[int]
    CONNECT_FIELD_NUMBER: _ClassVar[int]
    DISCONNECT_FIELD_NUMBER: _ClassVar[int]
    RESERVOIR_FIELD_NUMBER: _ClassVar[int]
    GUIDES_FIELD_NUMBER: _ClassVar[int]
    RESIDUAL_FIELD_NUMBER: _ClassVar[int]
    OVERPRINTS_FIELD_NUMBER: _ClassVar[int]
    BELTS_FIELD_NUMBER: _ClassVar[int]
    LEGEND_FIELD_NUMBER: _ClassVar[int]
    SOFT_FACIES_FIELD_NUMBER: _ClassVar[int]
    RELIABILITY_FIELD_NUMBER: _ClassVar[int]
    model: str
    grid: Grid
    wells: Wells
    n: int
    seed: int
    start: int
    method: str
    options: _containers.ScalarMap[str, float]
    soft_points: SoftPoints
    probability_map: Array
    soft_neutral: float
    proportion: float
    active: Array
    latents: Latents
    earlier_wells: Wells
    tolerance: float
    azimuth: NumberOrMap
    model_cell: _containers.RepeatedScalarFieldContainer[float]
    scale: NumberOrMap
    probability_maps: _containers.RepeatedCompositeFieldContainer[FaciesArray]
    proportions: _containers.RepeatedCompositeFieldContainer[FaciesArray]
    trend: Array
    connect: _containers.RepeatedCompositeFieldContainer[WellGroup]
    disconnect: _containers.RepeatedCompositeFieldContainer[WellGroup]
    reservoir: _containers.RepeatedScalarFieldContainer[int]
    guides: Guides
    residual: Residual
    overprints: _containers.RepeatedScalarFieldContainer[int]
    belts: _containers.RepeatedScalarFieldContainer[int]
    legend: _containers.RepeatedCompositeFieldContainer[Facies]
    soft_facies: _containers.RepeatedCompositeFieldContainer[FaciesPoints]
    reliability: _containers.ScalarMap[str, float]
    def __init__(self, model: _Optional[str] = ..., grid: _Optional[_Union[Grid, _Mapping]] = ..., wells: _Optional[_Union[Wells, _Mapping]] = ..., n: _Optional[int] = ..., seed: _Optional[int] = ..., start: _Optional[int] = ..., method: _Optional[str] = ..., options: _Optional[_Mapping[str, float]] = ..., soft_points: _Optional[_Union[SoftPoints, _Mapping]] = ..., probability_map: _Optional[_Union[Array, _Mapping]] = ..., soft_neutral: _Optional[float] = ..., proportion: _Optional[float] = ..., active: _Optional[_Union[Array, _Mapping]] = ..., latents: _Optional[_Union[Latents, _Mapping]] = ..., earlier_wells: _Optional[_Union[Wells, _Mapping]] = ..., tolerance: _Optional[float] = ..., azimuth: _Optional[_Union[NumberOrMap, _Mapping]] = ..., model_cell: _Optional[_Iterable[float]] = ..., scale: _Optional[_Union[NumberOrMap, _Mapping]] = ..., probability_maps: _Optional[_Iterable[_Union[FaciesArray, _Mapping]]] = ..., proportions: _Optional[_Iterable[_Union[FaciesArray, _Mapping]]] = ..., trend: _Optional[_Union[Array, _Mapping]] = ..., connect: _Optional[_Iterable[_Union[WellGroup, _Mapping]]] = ..., disconnect: _Optional[_Iterable[_Union[WellGroup, _Mapping]]] = ..., reservoir: _Optional[_Iterable[int]] = ..., guides: _Optional[_Union[Guides, _Mapping]] = ..., residual: _Optional[_Union[Residual, _Mapping]] = ..., overprints: _Optional[_Iterable[int]] = ..., belts: _Optional[_Iterable[int]] = ..., legend: _Optional[_Iterable[_Union[Facies, _Mapping]]] = ..., soft_facies: _Optional[_Iterable[_Union[FaciesPoints, _Mapping]]] = ..., reliability: _Optional[_Mapping[str, float]] = ...) -> None: ...

class ConditionRealizationsResponse(_message.Message):
    __slots__ = ("header", "realizations")
    HEADER_FIELD_NUMBER: _ClassVar[int]
    REALIZATIONS_FIELD_NUMBER: _ClassVar[int]
    header: Header
    realizations: _containers.RepeatedCompositeFieldContainer[Realization]
    def __init__(self, header: _Optional[_Union[Header, _Mapping]] = ..., realizations: _Optional[_Iterable[_Union[Realization, _Mapping]]] = ...) -> None: ...

class DecodeLatentsRequest(_message.Message):
    __slots__ = ("model", "grid", "wells", "latents", "active", "start", "tolerance", "data")
    MODEL_FIELD_NUMBER: _ClassVar[int]
    GRID_FIELD_NUMBER: _ClassVar[int]
    WELLS_FIELD_NUMBER: _ClassVar[int]
    LATENTS_FIELD_NUMBER: _ClassVar[int]
    ACTIVE_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    model: str
    grid: Grid
    wells: Wells
    latents: Latents
    active: Array
    start: int
    tolerance: float
    data: ConditionRealizationsRequest
    def __init__(self, model: _Optional[str] = ..., grid: _Optional[_Union[Grid, _Mapping]] = ..., wells: _Optional[_Union[Wells, _Mapping]] = ..., latents: _Optional[_Union[Latents, _Mapping]] = ..., active: _Optional[_Union[Array, _Mapping]] = ..., start: _Optional[int] = ..., tolerance: _Optional[float] = ..., data: _Optional[_Union[ConditionRealizationsRequest, _Mapping]] = ...) -> None: ...

class DecodeLatentsResponse(_message.Message):
    __slots__ = ("header", "realizations")
    HEADER_FIELD_NUMBER: _ClassVar[int]
    REALIZATIONS_FIELD_NUMBER: _ClassVar[int]
    header: Header
    realizations: _containers.RepeatedCompositeFieldContainer[Realization]
    def __init__(self, header: _Optional[_Union[Header, _Mapping]] = ..., realizations: _Optional[_Iterable[_Union[Realization, _Mapping]]] = ...) -> None: ...

class AssimilateEnsembleRequest(_message.Message):
    __slots__ = ("ensemble", "predicted", "observed", "error", "inflation", "skip", "spent")
    ENSEMBLE_FIELD_NUMBER: _ClassVar[int]
    PREDICTED_FIELD_NUMBER: _ClassVar[int]
    OBSERVED_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    INFLATION_FIELD_NUMBER: _ClassVar[int]
    SKIP_FIELD_NUMBER: _ClassVar[int]
    SPENT_FIELD_NUMBER: _ClassVar[int]
    ensemble: ConditionRealizationsRequest
    predicted: Array
    observed: _containers.RepeatedScalarFieldContainer[float]
    error: _containers.RepeatedScalarFieldContainer[float]
    inflation: float
    skip: int
    spent: float
    def __init__(self, ensemble: _Optional[_Union[ConditionRealizationsRequest, _Mapping]] = ..., predicted: _Optional[_Union[Array, _Mapping]] = ..., observed: _Optional[_Iterable[float]] = ..., error: _Optional[_Iterable[float]] = ..., inflation: _Optional[float] = ..., skip: _Optional[int] = ..., spent: _Optional[float] = ...) -> None: ...

class AssimilateEnsembleResponse(_message.Message):
    __slots__ = ("header", "realizations")
    HEADER_FIELD_NUMBER: _ClassVar[int]
    REALIZATIONS_FIELD_NUMBER: _ClassVar[int]
    header: Header
    realizations: _containers.RepeatedCompositeFieldContainer[Realization]
    def __init__(self, header: _Optional[_Union[Header, _Mapping]] = ..., realizations: _Optional[_Iterable[_Union[Realization, _Mapping]]] = ...) -> None: ...

class RunStudyRequest(_message.Message):
    __slots__ = ("case_toml", "files", "case_name", "n", "seed", "start")
    CASE_TOML_FIELD_NUMBER: _ClassVar[int]
    FILES_FIELD_NUMBER: _ClassVar[int]
    CASE_NAME_FIELD_NUMBER: _ClassVar[int]
    N_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    case_toml: str
    files: _containers.RepeatedCompositeFieldContainer[StudyFile]
    case_name: str
    n: int
    seed: int
    start: int
    def __init__(self, case_toml: _Optional[str] = ..., files: _Optional[_Iterable[_Union[StudyFile, _Mapping]]] = ..., case_name: _Optional[str] = ..., n: _Optional[int] = ..., seed: _Optional[int] = ..., start: _Optional[int] = ...) -> None: ...

class StudyFile(_message.Message):
    __slots__ = ("name", "content", "table", "arrays")
    NAME_FIELD_NUMBER: _ClassVar[int]
    CONTENT_FIELD_NUMBER: _ClassVar[int]
    TABLE_FIELD_NUMBER: _ClassVar[int]
    ARRAYS_FIELD_NUMBER: _ClassVar[int]
    name: str
    content: bytes
    table: Table
    arrays: GridArrays
    def __init__(self, name: _Optional[str] = ..., content: _Optional[bytes] = ..., table: _Optional[_Union[Table, _Mapping]] = ..., arrays: _Optional[_Union[GridArrays, _Mapping]] = ...) -> None: ...

class Table(_message.Message):
    __slots__ = ("columns",)
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    columns: _containers.RepeatedCompositeFieldContainer[Column]
    def __init__(self, columns: _Optional[_Iterable[_Union[Column, _Mapping]]] = ...) -> None: ...

class Column(_message.Message):
    __slots__ = ("name", "numbers", "texts")
    NAME_FIELD_NUMBER: _ClassVar[int]
    NUMBERS_FIELD_NUMBER: _ClassVar[int]
    TEXTS_FIELD_NUMBER: _ClassVar[int]
    name: str
    numbers: _containers.RepeatedScalarFieldContainer[float]
    texts: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, name: _Optional[str] = ..., numbers: _Optional[_Iterable[float]] = ..., texts: _Optional[_Iterable[str]] = ...) -> None: ...

class GridArrays(_message.Message):
    __slots__ = ("size", "keywords", "unit")
    class KeywordsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Array
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...
    SIZE_FIELD_NUMBER: _ClassVar[int]
    KEYWORDS_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    size: _containers.RepeatedScalarFieldContainer[int]
    keywords: _containers.MessageMap[str, Array]
    unit: str
    def __init__(self, size: _Optional[_Iterable[int]] = ..., keywords: _Optional[_Mapping[str, Array]] = ..., unit: _Optional[str] = ...) -> None: ...

class RunStudyResponse(_message.Message):
    __slots__ = ("note", "header", "member")
    NOTE_FIELD_NUMBER: _ClassVar[int]
    HEADER_FIELD_NUMBER: _ClassVar[int]
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    note: Note
    header: StudyHeader
    member: Member
    def __init__(self, note: _Optional[_Union[Note, _Mapping]] = ..., header: _Optional[_Union[StudyHeader, _Mapping]] = ..., member: _Optional[_Union[Member, _Mapping]] = ...) -> None: ...

class Note(_message.Message):
    __slots__ = ("text", "warning", "zones", "wells", "members")
    TEXT_FIELD_NUMBER: _ClassVar[int]
    WARNING_FIELD_NUMBER: _ClassVar[int]
    ZONES_FIELD_NUMBER: _ClassVar[int]
    WELLS_FIELD_NUMBER: _ClassVar[int]
    MEMBERS_FIELD_NUMBER: _ClassVar[int]
    text: str
    warning: bool
    zones: _containers.RepeatedScalarFieldContainer[str]
    wells: _containers.RepeatedScalarFieldContainer[str]
    members: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, text: _Optional[str] = ..., warning: _Optional[bool] = ..., zones: _Optional[_Iterable[str]] = ..., wells: _Optional[_Iterable[str]] = ..., members: _Optional[_Iterable[int]] = ...) -> None: ...

class StudyHeader(_message.Message):
    __slots__ = ("size", "layers_from_base", "rows_reversed", "legend", "inactive_code", "bands", "models", "n", "provenance_json")
    SIZE_FIELD_NUMBER: _ClassVar[int]
    LAYERS_FROM_BASE_FIELD_NUMBER: _ClassVar[int]
    ROWS_REVERSED_FIELD_NUMBER: _ClassVar[int]
    LEGEND_FIELD_NUMBER: _ClassVar[int]
    INACTIVE_CODE_FIELD_NUMBER: _ClassVar[int]
    BANDS_FIELD_NUMBER: _ClassVar[int]
    MODELS_FIELD_NUMBER: _ClassVar[int]
    N_FIELD_NUMBER: _ClassVar[int]
    PROVENANCE_JSON_FIELD_NUMBER: _ClassVar[int]
    size: _containers.RepeatedScalarFieldContainer[int]
    layers_from_base: bool
    rows_reversed: bool
    legend: _containers.RepeatedCompositeFieldContainer[Facies]
    inactive_code: int
    bands: _containers.RepeatedCompositeFieldContainer[Band]
    models: _containers.RepeatedCompositeFieldContainer[Model]
    n: int
    provenance_json: str
    def __init__(self, size: _Optional[_Iterable[int]] = ..., layers_from_base: _Optional[bool] = ..., rows_reversed: _Optional[bool] = ..., legend: _Optional[_Iterable[_Union[Facies, _Mapping]]] = ..., inactive_code: _Optional[int] = ..., bands: _Optional[_Iterable[_Union[Band, _Mapping]]] = ..., models: _Optional[_Iterable[_Union[Model, _Mapping]]] = ..., n: _Optional[int] = ..., provenance_json: _Optional[str] = ...) -> None: ...

class Member(_message.Message):
    __slots__ = ("number", "more", "facies", "values", "properties", "drawn", "chosen")
    class PropertiesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Array
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...
    class DrawnEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class ChosenEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    MORE_FIELD_NUMBER: _ClassVar[int]
    FACIES_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    PROPERTIES_FIELD_NUMBER: _ClassVar[int]
    DRAWN_FIELD_NUMBER: _ClassVar[int]
    CHOSEN_FIELD_NUMBER: _ClassVar[int]
    number: int
    more: bool
    facies: Array
    values: Array
    properties: _containers.MessageMap[str, Array]
    drawn: _containers.ScalarMap[str, float]
    chosen: _containers.ScalarMap[str, str]
    def __init__(self, number: _Optional[int] = ..., more: _Optional[bool] = ..., facies: _Optional[_Union[Array, _Mapping]] = ..., values: _Optional[_Union[Array, _Mapping]] = ..., properties: _Optional[_Mapping[str, Array]] = ..., drawn: _Optional[_Mapping[str, float]] = ..., chosen: _Optional[_Mapping[str, str]] = ...) -> None: ...

class Grid(_message.Message):
    __slots__ = ("size", "origin", "cell", "rotation", "corner_point")
    SIZE_FIELD_NUMBER: _ClassVar[int]
    ORIGIN_FIELD_NUMBER: _ClassVar[int]
    CELL_FIELD_NUMBER: _ClassVar[int]
    ROTATION_FIELD_NUMBER: _ClassVar[int]
    CORNER_POINT_FIELD_NUMBER: _ClassVar[int]
    size: _containers.RepeatedScalarFieldContainer[int]
    origin: _containers.RepeatedScalarFieldContainer[float]
    cell: _containers.RepeatedScalarFieldContainer[float]
    rotation: float
    corner_point: CornerPoint
    def __init__(self, size: _Optional[_Iterable[int]] = ..., origin: _Optional[_Iterable[float]] = ..., cell: _Optional[_Iterable[float]] = ..., rotation: _Optional[float] = ..., corner_point: _Optional[_Union[CornerPoint, _Mapping]] = ...) -> None: ...

class CornerPoint(_message.Message):
    __slots__ = ("pillars", "elevations", "packed_elevations", "active")
    PILLARS_FIELD_NUMBER: _ClassVar[int]
    ELEVATIONS_FIELD_NUMBER: _ClassVar[int]
    PACKED_ELEVATIONS_FIELD_NUMBER: _ClassVar[int]
    ACTIVE_FIELD_NUMBER: _ClassVar[int]
    pillars: Array
    elevations: Array
    packed_elevations: Array
    active: Array
    def __init__(self, pillars: _Optional[_Union[Array, _Mapping]] = ..., elevations: _Optional[_Union[Array, _Mapping]] = ..., packed_elevations: _Optional[_Union[Array, _Mapping]] = ..., active: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class FaciesArray(_message.Message):
    __slots__ = ("facies", "values")
    FACIES_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    facies: int
    values: Array
    def __init__(self, facies: _Optional[int] = ..., values: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Residual(_message.Message):
    __slots__ = ("share", "ranges", "long_ranges", "long_share", "nugget", "shape", "vertical_trend", "facies", "curves", "order")
    SHARE_FIELD_NUMBER: _ClassVar[int]
    RANGES_FIELD_NUMBER: _ClassVar[int]
    LONG_RANGES_FIELD_NUMBER: _ClassVar[int]
    LONG_SHARE_FIELD_NUMBER: _ClassVar[int]
    NUGGET_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    VERTICAL_TREND_FIELD_NUMBER: _ClassVar[int]
    FACIES_FIELD_NUMBER: _ClassVar[int]
    CURVES_FIELD_NUMBER: _ClassVar[int]
    ORDER_FIELD_NUMBER: _ClassVar[int]
    share: float
    ranges: _containers.RepeatedScalarFieldContainer[float]
    long_ranges: _containers.RepeatedScalarFieldContainer[float]
    long_share: float
    nugget: float
    shape: str
    vertical_trend: bool
    facies: _containers.RepeatedCompositeFieldContainer[FaciesCovariance]
    curves: Array
    order: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, share: _Optional[float] = ..., ranges: _Optional[_Iterable[float]] = ..., long_ranges: _Optional[_Iterable[float]] = ..., long_share: _Optional[float] = ..., nugget: _Optional[float] = ..., shape: _Optional[str] = ..., vertical_trend: _Optional[bool] = ..., facies: _Optional[_Iterable[_Union[FaciesCovariance, _Mapping]]] = ..., curves: _Optional[_Union[Array, _Mapping]] = ..., order: _Optional[_Iterable[int]] = ...) -> None: ...

class FaciesCovariance(_message.Message):
    __slots__ = ("facies", "ranges", "long_ranges", "long_share", "nugget", "shape")
    FACIES_FIELD_NUMBER: _ClassVar[int]
    RANGES_FIELD_NUMBER: _ClassVar[int]
    LONG_RANGES_FIELD_NUMBER: _ClassVar[int]
    LONG_SHARE_FIELD_NUMBER: _ClassVar[int]
    NUGGET_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    facies: int
    ranges: _containers.RepeatedScalarFieldContainer[float]
    long_ranges: _containers.RepeatedScalarFieldContainer[float]
    long_share: float
    nugget: float
    shape: str
    def __init__(self, facies: _Optional[int] = ..., ranges: _Optional[_Iterable[float]] = ..., long_ranges: _Optional[_Iterable[float]] = ..., long_share: _Optional[float] = ..., nugget: _Optional[float] = ..., shape: _Optional[str] = ...) -> None: ...

class FaciesPoints(_message.Message):
    __slots__ = ("facies", "points")
    FACIES_FIELD_NUMBER: _ClassVar[int]
    POINTS_FIELD_NUMBER: _ClassVar[int]
    facies: int
    points: SoftPoints
    def __init__(self, facies: _Optional[int] = ..., points: _Optional[_Union[SoftPoints, _Mapping]] = ...) -> None: ...

class WellGroup(_message.Message):
    __slots__ = ("names",)
    NAMES_FIELD_NUMBER: _ClassVar[int]
    names: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, names: _Optional[_Iterable[str]] = ...) -> None: ...

class Guides(_message.Message):
    __slots__ = ("first", "spacing", "values", "change")
    FIRST_FIELD_NUMBER: _ClassVar[int]
    SPACING_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    CHANGE_FIELD_NUMBER: _ClassVar[int]
    first: int
    spacing: _containers.RepeatedScalarFieldContainer[int]
    values: Array
    change: FieldChange
    def __init__(self, first: _Optional[int] = ..., spacing: _Optional[_Iterable[int]] = ..., values: _Optional[_Union[Array, _Mapping]] = ..., change: _Optional[_Union[FieldChange, _Mapping]] = ...) -> None: ...

class FieldChange(_message.Message):
    __slots__ = ("spacing", "widths", "limit", "values", "shares")
    SPACING_FIELD_NUMBER: _ClassVar[int]
    WIDTHS_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    SHARES_FIELD_NUMBER: _ClassVar[int]
    spacing: _containers.RepeatedScalarFieldContainer[int]
    widths: _containers.RepeatedScalarFieldContainer[float]
    limit: float
    values: Array
    shares: Array
    def __init__(self, spacing: _Optional[_Iterable[int]] = ..., widths: _Optional[_Iterable[float]] = ..., limit: _Optional[float] = ..., values: _Optional[_Union[Array, _Mapping]] = ..., shares: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class NumberOrMap(_message.Message):
    __slots__ = ("number", "map")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    MAP_FIELD_NUMBER: _ClassVar[int]
    number: float
    map: Array
    def __init__(self, number: _Optional[float] = ..., map: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Wells(_message.Message):
    __slots__ = ("x", "y", "z", "facies", "labels", "values", "low", "high", "names")
    X_FIELD_NUMBER: _ClassVar[int]
    Y_FIELD_NUMBER: _ClassVar[int]
    Z_FIELD_NUMBER: _ClassVar[int]
    FACIES_FIELD_NUMBER: _ClassVar[int]
    LABELS_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    NAMES_FIELD_NUMBER: _ClassVar[int]
    x: _containers.RepeatedScalarFieldContainer[float]
    y: _containers.RepeatedScalarFieldContainer[float]
    z: _containers.RepeatedScalarFieldContainer[float]
    facies: _containers.RepeatedScalarFieldContainer[int]
    labels: _containers.RepeatedScalarFieldContainer[str]
    values: _containers.RepeatedScalarFieldContainer[float]
    low: _containers.RepeatedScalarFieldContainer[float]
    high: _containers.RepeatedScalarFieldContainer[float]
    names: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, x: _Optional[_Iterable[float]] = ..., y: _Optional[_Iterable[float]] = ..., z: _Optional[_Iterable[float]] = ..., facies: _Optional[_Iterable[int]] = ..., labels: _Optional[_Iterable[str]] = ..., values: _Optional[_Iterable[float]] = ..., low: _Optional[_Iterable[float]] = ..., high: _Optional[_Iterable[float]] = ..., names: _Optional[_Iterable[str]] = ...) -> None: ...

class SoftPoints(_message.Message):
    __slots__ = ("x", "y", "z", "probability", "labels")
    X_FIELD_NUMBER: _ClassVar[int]
    Y_FIELD_NUMBER: _ClassVar[int]
    Z_FIELD_NUMBER: _ClassVar[int]
    PROBABILITY_FIELD_NUMBER: _ClassVar[int]
    LABELS_FIELD_NUMBER: _ClassVar[int]
    x: _containers.RepeatedScalarFieldContainer[float]
    y: _containers.RepeatedScalarFieldContainer[float]
    z: _containers.RepeatedScalarFieldContainer[float]
    probability: _containers.RepeatedScalarFieldContainer[float]
    labels: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, x: _Optional[_Iterable[float]] = ..., y: _Optional[_Iterable[float]] = ..., z: _Optional[_Iterable[float]] = ..., probability: _Optional[_Iterable[float]] = ..., labels: _Optional[_Iterable[str]] = ...) -> None: ...

class Latents(_message.Message):
    __slots__ = ("values", "offsets")
    VALUES_FIELD_NUMBER: _ClassVar[int]
    OFFSETS_FIELD_NUMBER: _ClassVar[int]
    values: Array
    offsets: Array
    def __init__(self, values: _Optional[_Union[Array, _Mapping]] = ..., offsets: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Array(_message.Message):
    __slots__ = ("type", "shape", "data")
    TYPE_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    type: DataType
    shape: _containers.RepeatedScalarFieldContainer[int]
    data: bytes
    def __init__(self, type: _Optional[_Union[DataType, str]] = ..., shape: _Optional[_Iterable[int]] = ..., data: _Optional[bytes] = ...) -> None: ...

class Header(_message.Message):
    __slots__ = ("model", "provenance_json")
    MODEL_FIELD_NUMBER: _ClassVar[int]
    PROVENANCE_JSON_FIELD_NUMBER: _ClassVar[int]
    model: Model
    provenance_json: str
    def __init__(self, model: _Optional[_Union[Model, _Mapping]] = ..., provenance_json: _Optional[str] = ...) -> None: ...

class Realization(_message.Message):
    __slots__ = ("index", "more", "facies", "latent", "offset", "diagnostics", "strained", "warnings", "values")
    class DiagnosticsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    INDEX_FIELD_NUMBER: _ClassVar[int]
    MORE_FIELD_NUMBER: _ClassVar[int]
    FACIES_FIELD_NUMBER: _ClassVar[int]
    LATENT_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    DIAGNOSTICS_FIELD_NUMBER: _ClassVar[int]
    STRAINED_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    index: int
    more: bool
    facies: Array
    latent: Array
    offset: _containers.RepeatedScalarFieldContainer[int]
    diagnostics: _containers.ScalarMap[str, float]
    strained: _containers.RepeatedScalarFieldContainer[int]
    warnings: _containers.RepeatedScalarFieldContainer[str]
    values: Array
    def __init__(self, index: _Optional[int] = ..., more: _Optional[bool] = ..., facies: _Optional[_Union[Array, _Mapping]] = ..., latent: _Optional[_Union[Array, _Mapping]] = ..., offset: _Optional[_Iterable[int]] = ..., diagnostics: _Optional[_Mapping[str, float]] = ..., strained: _Optional[_Iterable[int]] = ..., warnings: _Optional[_Iterable[str]] = ..., values: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Model(_message.Message):
    __slots__ = ("name", "description", "checksum", "backend", "axes", "legend", "inactive_code", "bands", "fixed_size")
    NAME_FIELD_NUMBER: _ClassVar[int]
    DESCRIPTION_FIELD_NUMBER: _ClassVar[int]
    CHECKSUM_FIELD_NUMBER: _ClassVar[int]
    BACKEND_FIELD_NUMBER: _ClassVar[int]
    AXES_FIELD_NUMBER: _ClassVar[int]
    LEGEND_FIELD_NUMBER: _ClassVar[int]
    INACTIVE_CODE_FIELD_NUMBER: _ClassVar[int]
    BANDS_FIELD_NUMBER: _ClassVar[int]
    FIXED_SIZE_FIELD_NUMBER: _ClassVar[int]
    name: str
    description: str
    checksum: str
    backend: str
    axes: int
    legend: _containers.RepeatedCompositeFieldContainer[Facies]
    inactive_code: int
    bands: _containers.RepeatedCompositeFieldContainer[Band]
    fixed_size: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, name: _Optional[str] = ..., description: _Optional[str] = ..., checksum: _Optional[str] = ..., backend: _Optional[str] = ..., axes: _Optional[int] = ..., legend: _Optional[_Iterable[_Union[Facies, _Mapping]]] = ..., inactive_code: _Optional[int] = ..., bands: _Optional[_Iterable[_Union[Band, _Mapping]]] = ..., fixed_size: _Optional[_Iterable[int]] = ...) -> None: ...

class Band(_message.Message):
    __slots__ = ("name", "quantiles")
    NAME_FIELD_NUMBER: _ClassVar[int]
    QUANTILES_FIELD_NUMBER: _ClassVar[int]
    name: str
    quantiles: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, name: _Optional[str] = ..., quantiles: _Optional[_Iterable[float]] = ...) -> None: ...

class Facies(_message.Message):
    __slots__ = ("code", "name", "proportion")
    CODE_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    PROPORTION_FIELD_NUMBER: _ClassVar[int]
    code: int
    name: str
    proportion: float
    def __init__(self, code: _Optional[int] = ..., name: _Optional[str] = ..., proportion: _Optional[float] = ...) -> None: ...

class Limits(_message.Message):
    __slots__ = ("cells", "wells", "soft_points", "realizations", "steps", "request_bytes", "unpacked_bytes", "prepare_seconds", "process_bytes")
    CELLS_FIELD_NUMBER: _ClassVar[int]
    WELLS_FIELD_NUMBER: _ClassVar[int]
    SOFT_POINTS_FIELD_NUMBER: _ClassVar[int]
    REALIZATIONS_FIELD_NUMBER: _ClassVar[int]
    STEPS_FIELD_NUMBER: _ClassVar[int]
    REQUEST_BYTES_FIELD_NUMBER: _ClassVar[int]
    UNPACKED_BYTES_FIELD_NUMBER: _ClassVar[int]
    PREPARE_SECONDS_FIELD_NUMBER: _ClassVar[int]
    PROCESS_BYTES_FIELD_NUMBER: _ClassVar[int]
    cells: int
    wells: int
    soft_points: int
    realizations: int
    steps: int
    request_bytes: int
    unpacked_bytes: int
    prepare_seconds: int
    process_bytes: int
    def __init__(self, cells: _Optional[int] = ..., wells: _Optional[int] = ..., soft_points: _Optional[int] = ..., realizations: _Optional[int] = ..., steps: _Optional[int] = ..., request_bytes: _Optional[int] = ..., unpacked_bytes: _Optional[int] = ..., prepare_seconds: _Optional[int] = ..., process_bytes: _Optional[int] = ...) -> None: ...
