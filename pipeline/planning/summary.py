"""An answer in a few sentences, for the terminal and for its page."""

from pipeline import words
from pipeline.origin import Origin
from pipeline.planning.answers import Answer, Chosen, Evaluation, OverDays, Plan, Selection
from pipeline.selection.delivery.problem import FLOOR_FROM_S


def sentences(answer: Answer) -> list[str]:
    """Return the headline first, and then what qualifies it."""
    said = [_headline(answer), *filter(None, [answer.counted_km_note, answer.caveat])]
    said.append(answer.assumption)
    if isinstance(answer, Plan) and not answer.asked.bounds_every_delay:
        unseen = answer.unseen_delivered_share
        if unseen is not None:
            later = (
                "Other days of the timetable" if answer.origin is Origin.TIMETABLE else "Later days"
            )
            said.append(
                f"{later} should get {words.percent(unseen, 2)}, judging by days that were left "
                "out of the choice."
            )
        said += filter(None, [answer.estimate_note])
    if isinstance(answer, Plan) and answer.additions is not None:
        changes = len(answer.additions), len(answer.removable or [])
        said.append(answer.asked.changes_in_words(*changes))
    if isinstance(answer, Chosen):
        cost = (
            ""
            if answer.cost == answer.sink_count
            else f" The set costs {words.amount(answer.cost)}."
        )
        said += [f"The goal was {answer.goal}.{cost}", *_optimality(answer)]
    waits = f"If every gateway works and reaches {answer.radio.far_end_in_words()}, data waits"
    if not answer.radio.along_legs:
        waits = "Data waits"
    said.append(
        f"{waits} {words.duration(answer.mean_delay_s)} on average and "
        f"{words.duration(answer.max_delay_s)} at most, and "
        f"{words.percent(answer.stranded_share, 2)} is still on a bus when its trace or the day "
        "ends."
    )
    if isinstance(answer, Selection) and answer.mean_delay_before_s is not None:
        said.append(
            f"Before the swaps it waited {words.duration(answer.mean_delay_before_s)} on average."
        )
    if isinstance(answer, Evaluation) and answer.unknown_stops:
        said.append(f"Not among the stops, and left out: {', '.join(answer.unknown_stops[:10])}.")
    return said


def small_lines_note(answer: Answer) -> str | None:
    """Say that the list of the worst lines leaves small ones out, and name the worst of those."""
    least_h = FLOOR_FROM_S / 3600
    small = [
        each for each in answer.lines if each.hours < least_h and each not in answer.worst_lines
    ]
    if not small or all(each.hours < least_h for each in answer.worst_lines):
        return None
    small.sort(key=lambda each: each.delivered_share)
    named = [f"{each.line} ({words.percent(each.delivered_share)})" for each in small[:3]]
    return (
        f"This leaves out {words.counted(len(small), 'line')} of under {least_h:g} hours a day. "
        f"The worst of those: {words.listed(named, 3)}."
    )


def sizing_note(answer: Answer) -> str:
    """Say what the hardware needs, and which radio that and the waits are for."""
    needs = answer.sizing
    unloads = ""
    if needs.sensors_per_contact:
        unloads = (
            f", and a contact of {words.duration(needs.contact_s)} unloads "
            f"{needs.sensors_per_contact:,} sensors"
        )
    memory = f"A bus needs {needs.memory_bytes:,} bytes of memory{unloads}."
    return f"{memory} {answer.radio.delays_in_words()}"


def worse_radio_note(answer: Answer) -> str:
    """Say how the shares under a worse radio were counted."""
    said = "Buses are followed between their reported positions."
    sampled = answer.worse_radio_days or []
    if isinstance(answer, OverDays) and len(sampled) < len(answer.days_used):
        return f"{said} These are from a sample of the days: {words.day_ranges(sampled)}."
    return said


def _headline(answer: Answer) -> str:
    if isinstance(answer, OverDays):
        when = words.day_span(answer.days_used)
    else:
        when = str(answer.day) if isinstance(answer, Selection) else ""
    return (
        f"{words.counted(answer.sink_count, 'sink')} would deliver "
        f"{words.percent(answer.delivered_share, 2)} of the data of "
        f"{words.counted(answer.buses, 'bus', 'buses')} within {words.duration(answer.within_s)}, "
        f"on {when}."
    )


def _optimality(answer: Chosen) -> list[str]:
    if answer.proven_optimal:
        has_installed = isinstance(answer, Plan) and answer.additions is not None
        return [answer.asked.optimum_in_words(has_installed=has_installed)]
    said = []
    if answer.upper_bound_share is not None:
        most = words.percent(answer.upper_bound_share, 2)
        said.append(f"No set of this size would deliver more than {most} there.")
    if answer.lower_bound:
        least = answer.asked.bound_in_words(
            answer.lower_bound, has_costs=answer.cost != answer.sink_count
        )
        why = ", for want of time" if answer.timed_out else ""
        said.append(f"It is not proven optimal{why}: the least possible {least}.")
    return said
