"""Results as pandas data frames with flat columns."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from realtime_cpd.condition_results import FrequencyResult
from realtime_cpd.errors import InputError
from realtime_cpd.results import RHYTHM_MEASURES, Component, HopResult, TrialResult
from stream.sinks.records import TAG_FIELDS, tag_record
from stream.sinks.trial_tables import condition_row, trial_row

if TYPE_CHECKING:
    import pandas

Row = dict[str, Any]

_HOP = ("time", "state", "stim_hz", "p_value", "reliability", "alpha_hz")
_FEEDBACK = ("entrainment", "alpha", "theta", "theta_alpha_ratio")
_COMPONENT = ("id", "label", "freq_hz", "weight", "recruited", "alpha_fraction")
_HARMONIC = ("freq_hz", "p_value", "amplitude", "snr_db", "phase")
_N_COMPONENTS, _N_HARMONICS = 2, 3
# By the ending of a column's name. The others hold floats, so that what is absent is NaN.
_DTYPES = {
    **dict.fromkeys(("_id", "harmonic", "_n", "_trials", "_entrained", "_undecided"), "Int64"),
    **dict.fromkeys(("_recruited", "_is_component", "_locked", "_present"), "boolean"),
}
_TEXTS = ("state", "label", "bad_channels", "verdict", "unit", "reason", "condition", "caution")


def to_dataframe(results: Iterable[Any]) -> "pandas.DataFrame":
    """A table with a row for each result. Needs pandas.

    Parameters
    ----------
    results
        The results of `replay` or `listen`, which give a row a hop; or the `trials` or the `frequencies` of a
        replay or an analysis, which give the rows of trials.tsv or conditions.tsv.

    Returns
    -------
    pandas.DataFrame
        One number or word in each cell. Maps and spectra are left out, and what is absent is missing.
    """
    try:
        import pandas
    except ImportError:
        raise InputError("data frames need the extra `pandas`: pip install pandas") from None
    if not isinstance(results, Iterable) or isinstance(results, str):
        raise _not_a_table(results)
    frame = pandas.DataFrame([_row(result) for result in results])
    return frame.astype({name: dtype for name in frame if (dtype := _dtype(name))})


def _row(result: object) -> Row:
    match result:
        case HopResult():
            return _hop_row(result)
        case TrialResult():
            return trial_row(result)
        case FrequencyResult():
            return condition_row(result)
    raise _not_a_table(result)


def _not_a_table(thing: object) -> InputError:
    return InputError(
        f"a {type(thing).__name__} makes no table: give the results of replay or listen, "
        "or the trials or the frequencies of a replay or an analysis"
    )


def _dtype(column: str) -> str | None:
    if column.endswith(_TEXTS):
        return None
    return next((dtype for ending, dtype in _DTYPES.items() if column.endswith(ending)), "float64")


def _hop_row(result: HopResult) -> Row:
    row = _cells("", result, _HOP) | _cells("", result.feedback, _FEEDBACK)
    row |= {f"band{number}": value for number, value in enumerate(result.feedback.bands, start=1)}
    row["response_hz"] = result.response.freq_hz if result.response else None
    row |= _cells("response_", result.response, ("harmonic", "is_component"))
    lines = {line.harmonic: line for line in result.harmonics}
    for harmonic in range(1, max(_N_HARMONICS, *lines, 0) + 1):
        row |= _cells(f"h{harmonic}_", lines.get(harmonic), _HARMONIC)
    row |= _component_cells("c", result.components) | _component_cells("intrinsic", result.intrinsic)
    row |= _cells("driven_", result.driven, _COMPONENT)
    row |= {f"residual_{kind}": value for kind, value in result.residual.items()}
    row["bad_channels"] = ", ".join(result.bad_channels)
    for name, rhythm in result.rhythms.items():
        row |= _cells(f"{name}_", rhythm, RHYTHM_MEASURES)
    for number, tag in enumerate([*map(tag_record, result.tags)] or [dict.fromkeys(TAG_FIELDS)], start=1):
        row |= {f"tag{number}_{name}": value for name, value in tag.items()}
    return row


def _component_cells(prefix: str, components: tuple[Component, ...]) -> Row:
    padded = [*components, *[None] * _N_COMPONENTS][: max(_N_COMPONENTS, len(components))]
    return {
        name: value
        for number, component in enumerate(padded, start=1)
        for name, value in _cells(f"{prefix}{number}_", component, _COMPONENT).items()
    }


def _cells(prefix: str, thing: object | None, names: Iterable[str]) -> Row:
    """A value by sensor type gives that of the first type, and a column for each further one."""
    row: Row = {}
    for name in names:
        value = None if thing is None else getattr(thing, name)
        if isinstance(value, Mapping):
            row |= {f"{prefix}{name}_{kind}": value[kind] for kind in list(value)[1:]}
            value = next(iter(value.values()), None)
        row[prefix + name] = value
    return row
