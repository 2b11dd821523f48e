"""What speaks against a tuned law. A fault denies it success; a caution does not."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pso_core.loops.assessment import Assessment, Trials
from pso_core.loops.conditions import Conditions, Rest
from pso_core.loops.objective import PEAK_SENSITIVITY
from pso_core.loops.response import Response

# A run that ends further than this share of its step from the setpoint has not reached it.
REACHED = 0.1
# Figures that move by more than this share with the Runge-Kutta step are in doubt.
LEAST_ACCURACY = 0.01
# Costs within this share of each other count as the same.
SAME_COST = 0.02
FRAGILE = 3


def _where(loop: Conditions, rest: Rest) -> str:
    number = f" of plant {loop.plants.index(rest.plant)}" * (len(loop.plants) > 1)
    return f"the setpoint {rest.setpoint:.6g}{number}"


def unreachable(loop: Conditions) -> Iterator[str]:
    low, high = loop.limits
    for rest in loop._rests:
        is_asked = rest.setpoint != rest.plant.rest_output
        for load in dict.fromkeys((0, loop.disturbance)) if is_asked else ():
            if rest.drive - load < low or rest.drive - load > high:
                is_one_way = loop.steps is not None and rest.plant.rest_input in loop.limits
                hint = "; for steps one way only, give setpoints" * (is_one_way and not load)
                when = " under the disturbance" * bool(load)
                yield (
                    f"{_where(loop, rest)} is out of reach{when}: it needs a drive "
                    f"of {rest.drive - load:.4g}, and the limits are {low:g} to {high:g}{hint}"
                )
                break


def faults(trials: Trials, cap: float, responses: Sequence[Response]) -> Iterator[str]:
    loop, robust = trials.request.loop, trials.request.robust
    yield from (out_of_reach := [*unreachable(loop)])
    if lost := int(np.isinf(trials.on_model[:, 0]).sum()):
        yield f"{lost} of the {len(trials.on_model)} runs on the model diverge"
    elif not trials.inaccuracy <= LEAST_ACCURACY:
        yield "the equations cannot be integrated accurately: they are too stiff, or they jump"
    rest, margin = min(trials.margins, key=lambda pair: pair[1])
    if margin <= 0:
        yield f"the loop is unstable at {_where(loop, rest)}" + "; use robust=True" * (not robust)
    elif robust and 1 / margin > PEAK_SENSITIVITY:
        which = "PID" if cap > PEAK_SENSITIVITY else "law"
        yield (
            f"no {which} was found with a peak sensitivity of at most {PEAK_SENSITIVITY:g}; "
            f"this law has {1 / margin:.3g}, so it is less robust than was asked"
        )
    yield from (f"the constraint {text} is not met" for text in trials.unmet(trials.on_model))
    for response in () if out_of_reach or lost else responses:
        # The last tenth of the time before any disturbance, so that no swing is caught at 0.
        late = response.y[loop.disturbed_from * 9 // 10 : loop.disturbed_from]
        miss = np.abs(late - response.setpoint).mean() / abs(response.setpoint - response.y[0])
        if miss > REACHED:
            yield (
                f"the output does not reach the setpoint {response.setpoint:.6g}: by t = "
                f"{loop.disturbed_from * loop.dt:g} it is still {miss:.0%} of the step away; "
                "the duration may be too short, or the limits too narrow"
            )
            break


def cautions(trials: Trials, figures: Assessment, has_faults: bool) -> Iterator[str]:
    loop = trials.request.loop
    for rest in loop._rests:
        if rest.plant._equations and rest.model is None:
            cause = "no rest was found" if math.isnan(rest.drive) else "it has no linear model"
            yield f"stability is not checked at {_where(loop, rest)}, since {cause} there"
    if has_faults:
        return
    if math.isinf(figures.settling_time):
        cause = "the noise too large" if loop.noise else "the law may leave an offset"
        yield f"some runs do not settle within 2% of their step; they may be too short, or {cause}"
    if loop._steps_of(loop.plants[0], between=2):
        for text in trials.unmet(trials.figures(between=2), SAME_COST):
            yield f"between the sizes of step that were tuned on, {text} does not hold"
    if figures.cost_when_off > FRAGILE * figures.cost > 0:
        ratio = figures.cost_when_off / figures.cost
        loss = f"costs {ratio:.3g} times as much" if ratio < math.inf else "has no finite cost"
        yield f"the law is fragile: on a plant that is 20% off it {loss}"


def comparison(fuzzy: Assessment, pid: Assessment) -> list[str]:
    """What the rules gain over the tuned PID, in sentences."""

    def is_below(cost: float, other: float) -> bool:
        return cost < other and not math.isclose(cost, other, rel_tol=SAME_COST)

    def gain(cost: float, other: float) -> str:
        share = f"{1 - cost / other:.0%} " if cost >= 0 and other < math.inf else ""
        return f"costs {share}less than the PID."

    if is_below(fuzzy.cost, pid.cost):
        found = [f"On the model the fuzzy law {gain(fuzzy.cost, pid.cost)}"]
        if is_below(pid.cost_when_off, fuzzy.cost_when_off):
            found.append("If the plant is 20% off it is worse than the PID.")
    elif is_below(fuzzy.cost_when_off, pid.cost_when_off):
        found = [
            "Fuzzy gains nothing on the model.",
            f"If the plant is 20% off it {gain(fuzzy.cost_when_off, pid.cost_when_off)}",
        ]
    else:
        found = ["Fuzzy gains nothing here: use the PID."]
    if is_below(pid.cost_with_noise, fuzzy.cost_with_noise):
        found.append("With noise it is worse than the PID. A loop's noise= tunes for that.")
    return found
