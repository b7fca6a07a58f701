"""The words for each finding: its cause and its cure. Nothing is decided here."""

from collections.abc import Iterable
from functools import singledispatch

from ...data.concerns import CAUTION, Concern, named_rows
from . import findings


def worded(found: Iterable[findings.Finding]) -> list[Concern]:
    """Return a concern for each finding, in the same order."""
    return [_concern(each) for each in found]


def unsettled_in_rehearsal(severity: str, *, on_itself: bool, direct: bool) -> Concern:
    """Word that a simulated loop did not settle, on the predictor itself or else on a plant that differs from it."""
    cure = "Leave form to fit, or log" if direct else "Log"
    if on_itself:
        text = (
            "In rehearsal the loop did not settle, even against the predictor itself, at any weight on the moves. "
            f"{cure} more and faster moves."
        )
    else:
        text = (
            "In rehearsal the loop did not settle on a plant that differs a little from the predictor, as by 30 % in "
            f"its gain. {cure} more and faster moves, or lower the pace."
        )
    return Concern("failed_rehearsal", severity, text)


def too_many_tracked() -> Concern:
    """Word that a simulated loop settled only with fewer set points than there are outputs."""
    text = (
        "There are more outputs than inputs, and in rehearsal the loop did not settle with a set point for each. "
        "It did with one alone. Name the outputs that need one in tracked, and give the others limits."
    )
    return Concern("failed_rehearsal", CAUTION, text)


def poor_direct_form(relative_cost: float) -> Concern:
    """Word that a direct predictor's simulated loop cost so many times the chained one's."""
    text = f"In rehearsal this direct predictor cost {relative_cost:.2g} times as much as the chained one. Use that."
    return Concern("failed_rehearsal", CAUTION, text)


@singledispatch
def _concern(found: findings.Finding) -> Concern:
    """Call the function below that is annotated with the finding's type."""
    raise TypeError(f"{type(found).__name__} has no message. Register one in {__name__}.")


def _false_readings(code: str, found: findings.FalseReadings, symptom: str) -> Concern:
    text = (
        f"'{found.name}' {symptom} in {named_rows(found.rows.tolist())}. These readings were kept from the predictor. "
        "Check the sensor and its wiring: a running controller would act on them."
    )
    return Concern(code, found.severity, text, tuple(found.rows))


@_concern.register
def _error_code(found: findings.ErrorCode) -> Concern:
    symptom = f"reads {found.value:g}, far from all its other values and so probably an error code,"
    return _false_readings("error_codes", found, symptom)


@_concern.register
def _frozen_stretches(found: findings.FrozenStretches) -> Concern:
    return _false_readings("frozen_sensor", found, "is frozen, although the inputs move,")


@_concern.register
def _spikes(found: findings.Spikes) -> Concern:
    return _false_readings("spikes", found, "has spikes that no input explains")


@_concern.register
def _filled_output(found: findings.FilledOutput) -> Concern:
    text = (
        f"'{found.name}' was filled in between its {found.readings} readings. One that is held out is predicted to "
        f"within {found.error:.2g}, which is {found.share:.0%} of the standard deviation."
    )
    if found.severity == CAUTION:
        text += " That leaves its gains in doubt. Log more readings, with some moves that last from one to the next."
    return Concern("intermittent_output", found.severity, text)


@_concern.register
def _interpolated_output(found: findings.InterpolatedOutput) -> Concern:
    filling = "held" if found.held else "joined by straight lines"
    spacing = f"{found.spacing:.0f}"
    text = (
        f"Output '{found.name}' seems to be measured only about every {spacing} rows and {filling} in between, as by "
        "a historian or a slow analyser. A predictor learns that filling as if it were the plant. Export the raw "
        "readings, without compression or interpolation. If there are no more, leave the other rows empty, and "
        "name it in intermittent=."
    )
    return Concern("interpolated_output", found.severity, text)


@_concern.register
def _drift(found: findings.Drift) -> Concern:
    text = (
        f"'{found.name}' drifts by {found.size:.3g} over the log, whatever the inputs do. That was taken out, "
        "so the predictor has the level of the log's end. Use offset correction."
    )
    return Concern("drift", found.severity, text)


@_concern.register
def _backlash(found: findings.Backlash) -> Concern:
    text = (
        f"Input '{found.name}' acts as if through a play of about {found.play:.2g}, as with backlash or sticking. "
        "Offset correction is kept slow, since the loop would hunt. Mend the actuator to reject loads faster."
    )
    return Concern("backlash", found.severity, text)


@_concern.register
def _dead_band(found: findings.DeadBand) -> Concern:
    text = (
        f"'{found.name}' pauses at about {found.level:.3g} whenever it crosses that value, whatever the inputs do, as "
        "in a sensor's dead band. The controller is blind there, and may stick or swing at a set point near it. "
        "Keep set points away from there, or take the dead band out of the measurement."
    )
    return Concern("dead_band", found.severity, text)


@_concern.register
def _time_column(found: findings.TimeColumn) -> Concern:
    text = (
        f"'{found.name}' rises steadily from row to row, so it is the time or a counter, or else a plain ramp, which "
        "shows no dynamics. Leave it out of the inputs, disturbances and outputs."
    )
    return Concern("time_column", found.severity, text)


@_concern.register
def _swapped_roles(found: findings.SwappedRoles) -> Concern:
    text = (
        f"Input '{found.input_name}' follows output '{found.output_name}', and not the other way round. Their roles "
        "seem to be swapped: exchange them."
    )
    return Concern("swapped_roles", found.severity, text)


@_concern.register
def _early_output(found: findings.EarlyOutput) -> Concern:
    text = (
        f"Output '{found.output_name}' moves in the same row as input '{found.input_name}', so each row seems to hold "
        "the output that followed its input. Read the log with shift=1, or call its shift(1)."
    )
    return Concern("output_early", found.severity, text)


@_concern.register
def _feedback(found: findings.Feedback) -> Concern:
    relation = "a function" if found.exact else "almost a function"
    text = (
        f"Input '{found.name}' is {relation} of the outputs, as under feedback at a fixed set point. Such a log shows "
        "the controller and not the plant, and the gain may even have the wrong sign. Log again while the set point "
        "moves, or add an independent signal to the input."
    )
    return Concern("feedback", found.severity, text)


@_concern.register
def _part_time_feedback(found: findings.PartTimeFeedback) -> Concern:
    text = (
        f"Input '{found.name}' is a function of the outputs for part of the log, as under feedback at a fixed set "
        "point, and the rest does not show its effect. The gain may even have the wrong sign. Log again while the set "
        "point moves, or move the input by hand, and leave out the times at which the plant is off."
    )
    return Concern("feedback", found.severity, text)


@_concern.register
def _collinear_input(found: findings.CollinearInput) -> Concern:
    text = (
        f"'{found.name}' and '{found.partner}' move together, so their effects cannot be told apart. Log them moving "
        "independently, or leave one out if they always will move together."
    )
    return Concern("inputs_move_together", found.severity, text)


@_concern.register
def _constant_input(found: findings.ConstantInput) -> Concern:
    text = f"Input '{found.name}' never moves, so its effect cannot be learned. Excite it, or leave it out."
    return Concern("few_moves", found.severity, text)


@_concern.register
def _few_moves(found: findings.FewMoves) -> Concern:
    text = (
        f"Input '{found.name}' makes only about {found.moves:.0f} sizeable move(s), too few to tell its effect from "
        "chance or to show a nonlinearity. Log twenty or more, to random levels."
    )
    return Concern("few_moves", found.severity, text)


@_concern.register
def _two_levels(found: findings.TwoLevels) -> Concern:
    text = f"Input '{found.name}' takes only two values, which hides a nonlinear gain. Use random levels."
    return Concern("two_levels", found.severity, text)


@_concern.register
def _constant_output(found: findings.ConstantOutput) -> Concern:
    text = f"Output '{found.name}' never changes. Check the sensor and the column."
    return Concern("frozen_sensor", found.severity, text)


@_concern.register
def _saturated_output(found: findings.SaturatedOutput) -> Concern:
    text = (
        f"Output '{found.name}' saturates: it stays at its least or greatest value for {found.share:.0%} of the log. "
        "Keep set points away from there, or log again with smaller inputs."
    )
    return Concern("saturated_sensor", found.severity, text)


@_concern.register
def _short_log(found: findings.ShortLog) -> Concern:
    text = f"The log is short: {found.samples} samples. Aim at {found.wanted} or more."
    return Concern("short_log", found.severity, text)


@_concern.register
def _smooth_inputs(found: findings.SmoothInputs) -> Concern:
    text = (
        f"The inputs are persistently exciting only to depth {found.order}, so the log does not show how the plant "
        "answers fast moves. Add some, if the plant allows."
    )
    return Concern("smooth_inputs", found.severity, text)


@_concern.register
def _not_validated(found: findings.NotValidated) -> Concern:
    text = "The log is too short to hold any of it out, so the predictor is untested. Log for longer."
    return Concern("not_validated", found.severity, text)


@_concern.register
def _runaway(found: findings.Runaway) -> Concern:
    text = (
        f"The plant is unstable, and some predictions of '{found.name}' are far off within the horizon. The loop may "
        "overshoot to where the inputs cannot bring it back. Change set points in small steps, and have a trip. "
        "Log again under a controller that does not lose the plant."
    )
    return Concern("predictions_run_away", found.severity, text)


@_concern.register
def _idle_input(found: findings.IdleInput) -> Concern:
    text = (
        f"Input '{found.name}' explains next to nothing of the outputs within the horizon. Check that it is the right "
        "column. If it is, move it further and hold it for longer, or lengthen the horizon."
    )
    return Concern("input_without_effect", found.severity, text)


@_concern.register
def _oversampled(found: findings.Oversampled) -> Concern:
    text = (
        f"The log is sampled far faster than the plant moves: a response takes about {found.response_samples} samples. "
        f"That makes the horizon short or dear, and amplifies noise. Read it with decimate={found.factor}, or call its "
        f"decimate({found.factor}), and run the controller at that rate."
    )
    return Concern("sampled_too_fast", found.severity, text)


@_concern.register
def _excursion(found: findings.Excursion) -> Concern:
    text = (
        f"'{found.name}' leaves its operating region, {found.low:.4g} to {found.high:.4g}, first at row "
        f"{found.first_row}, and the plant behaves differently there. Cut those rows out, or log again with "
        "smaller inputs or under feedback."
    )
    return Concern("left_operating_region", found.severity, text)


@_concern.register
def _poor_region(found: findings.PoorRegion) -> Concern:
    text = (
        f"'{found.name}' is predicted poorly while it lies between {found.low:.4g} and {found.high:.4g}: the held-out "
        f"error there is {found.error:.2g}, and the gain is uncertain. The tuning is cautious, but the loop may still "
        "hunt or stop short of a set point. Log more while it lies in that range, with small moves of each input, "
        "and fit both logs together."
    )
    return Concern("poorly_predicted", found.severity, text)


@_concern.register
def _no_better_than_holding(found: findings.NoBetterThanHolding) -> Concern:
    comparison = "worse" if found.worse else "hardly better"
    text = (
        f"For '{found.name}' the predictor does {comparison} than repeating the last value. Log the disturbances that "
        "move it, move the inputs further, or lengthen the horizon."
    )
    return Concern("no_better_than_holding", found.severity, text)


def _acts_late(found: findings.DeadTimeFinding) -> str:
    return f"'{found.name}' acts after a dead time of about {found.samples} samples"


@_concern.register
def _dead_time_too_long(found: findings.DeadTimeTooLong) -> Concern:
    text = (
        f"{_acts_late(found)}, which is too many to model. Read the log with decimate={found.factor}, or call its "
        f"decimate({found.factor}), and run the controller at that rate."
    )
    return Concern("dead_time_not_covered", found.severity, text)


@_concern.register
def _log_short_for_dead_time(found: findings.LogShortForDeadTime) -> Concern:
    text = f"{_acts_late(found)}, and the log is too short to model that. Log {found.wanted} rows or more in one run."
    return Concern("dead_time_not_covered", found.severity, text)


@_concern.register
def _sizes_short_of_dead_time(found: findings.SizesShortOfDeadTime) -> Concern:
    advised = {name: size for name, size in (("past", found.past), ("horizon", found.horizon)) if size}
    names = " and ".join(advised)
    values = " and ".join(f"{name}={size}" for name, size in advised.items())
    text = f"{_acts_late(found)}, which is beyond the given {names}. Leave {names} to fit, or give {values}."
    return Concern("dead_time_not_covered", found.severity, text)


@_concern.register
def _unequal_dead_times(found: findings.UnequalDeadTimes) -> Concern:
    text = (
        f"{_acts_late(found)}, and also after {found.shortest}. The predictor has one delay for it, and may miss the "
        "later effect. Decimate the log until the two are under 20 samples apart, or leave out one of the outputs."
    )
    return Concern("dead_time_not_covered", found.severity, text)


@_concern.register
def _ambiguous_dead_time(found: findings.AmbiguousDeadTime) -> Concern:
    text = (
        f"{_acts_late(found)}, but it repeats itself, so that another would explain the log as well. "
        "Log again with moves at irregular times."
    )
    return Concern("dead_time_ambiguous", found.severity, text)
