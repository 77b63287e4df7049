"""Structures from drawn slices: mice, seven human structures and tumours."""

from collections import defaultdict
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np

from classicseg import Session, SessionParameters, Volume
from classicseg.core.volume import filled_slices
from classicseg.propagation.extent import deciding, estimate, walker
from Testing.benchmark.tools import row, seconds, target
from Testing.support import drawn_cases, scans
from Testing.support.phantoms import dice

PEOPLE = (1002, 1011, 1013, 1017, 1036)  # The constants were chosen on 1000 and 1006.
TARGETS = {
    "one": {"mouse": 0.78, "human": 0.76, "tumours": 0.82},
    "three": {"mouse": 0.93, "human": 0.90, "tumours": 0.92},
    "five": {"mouse": 0.94, "human": 0.90, "tumours": 0.94},
}


def cases(people=PEOPLE):
    return [*drawn_cases.mice(), *drawn_cases.humans(people), *drawn_cases.tumours()]


@cache
def few():
    """A mouse, a person and the tumours, prepared: for the sections that repeat them many times."""
    chosen = [case for case in cases(PEOPLE[:1]) if case.group != "mouse" or case.scan == "fvb3"]
    return [(case, Session.prepare(case.image).primitives) for case in chosen]


def combined(case, primitives, keys, rule="walk"):
    session = Session(primitives, SessionParameters(rule=rule))
    session.paint(case.drawn(keys))
    session.combine()
    return session


def score(case, session):
    return dice(session.labels.array > 0, case.truth)


def report(name, scores):
    """`scores` has a list for each (drawing, group). Prints each one's mean, and its lowest."""
    for kind in dict.fromkeys(kind for kind, _ in scores):
        cells = {
            group: f"{np.mean(each):.3f} ({min(each):.2f})"
            for (other, group), each in scores.items()
            if other == kind
        }
        row(f"{name}, {kind}", **cells)


def drawn_slices():
    """mean Dice (lowest) from one slice on each axis, three crossing and five parallel ones"""
    scores, by_structure, by_axis = (defaultdict(list) for _ in range(3))
    ratios, warned = [], []
    for case in cases():
        primitives = Session.prepare(case.image).primitives
        for kind, keys in case.drawings():
            session = combined(case, primitives, keys)
            found = score(case, session)
            scores[kind, case.group].append(found)
            if case.group != "mouse":
                by_structure[kind, case.structure.replace(" ", "_")].append(found)
            if kind == "one":
                by_axis[("axial", "coronal", "sagittal")[keys[0][0]], case.group].append(found)
            ratio = np.count_nonzero(session.labels.array) / case.truth.sum()
            ratios.append((ratio, f"{case.scan} {case.structure} {keys}"))
            warned.append((found, bool(session.warnings())))
    for name, table in (("Slices", scores), ("Slices", by_structure), ("One", by_axis)):
        report(name, table)
    for (kind, group), each in scores.items():
        target(f"{group}, {kind}", np.mean(each), at_least=TARGETS[kind][group])
    target(f"Largest volume over the true one, in {max(ratios)[1]}", max(ratios)[0], at_most=2)
    row("Volumes", over_twice=sum(r > 2 for r, _ in ratios), smallest=float(min(ratios)[0]))
    for low, high in ((0, 0.7), (0.7, 0.8), (0.8, 0.9), (0.9, 1.01)):
        flags = [flag for found, flag in warned if low <= found < high]
        row(f"Dice {low} to {min(high, 1)}", results=len(flags), warned_of=sum(flags))


def suggested_slices():
    """the Dice gained by one more slice: the suggested one, and a random one through the structure"""
    rng = np.random.default_rng(0)
    suggested, random = defaultdict(list), defaultdict(list)
    for case, primitives in few():
        for kind, keys in case.drawings():
            if kind == "five":
                continue
            session = combined(case, primitives, keys)
            before, place = score(case, session), session.suggest_slice()
            axis = int(rng.integers(3))
            others = [n for n in filled_slices(case.truth, axis).tolist() if (axis, n) not in keys]
            for gains, more in (
                (suggested, [("kji".index(place[0]), place[1])] if place else []),
                (random, [(axis, int(rng.choice(others)))]),
            ):
                after = score(case, combined(case, primitives, keys + more))
                gains[kind, case.group].append(after - before)
    report("Suggested", suggested)
    report("Random", random)


def _without(*names):
    """The built-in weights with those of some cues at 0. They are not fitted again."""
    model = deciding.built_in_model()
    walk, result = (
        {name: pair for name, pair in weights.items() if not any(part in name for part in names)}
        for weights in (model.walk, model.result)
    )
    return patch.object(
        estimate, "built_in_model", lambda: replace(model, walk=walk, result=result)
    )


_INTENSITIES = ("intensity", "texture", "detail")
STEPS = {
    "All steps": lambda: [],
    "No primitives": lambda: [
        _without("primitive"),
        patch.object(walker, "_PRIMITIVE_BARRIER", 0),
    ],
    "No random walk": lambda: [patch.object(walker, "_ITERATIONS", 0)],
    "One round of it": lambda: [patch.object(deciding, "ROUNDS", 1)],
    "No appearance": lambda: [_without(*_INTENSITIES)],
    "No tracking": lambda: [_without("tracked")],
    "No shape prior": lambda: [_without("shape")],
    "The shape prior alone": lambda: [
        _without("walk", "tracked", "constant", *_INTENSITIES),
        patch.object(deciding, "ROUNDS", 1),
    ],
}


def propagation_steps():
    """each step left out, and the older rules"""
    runs = [(name, changes, "walk") for name, changes in STEPS.items()]
    for name, changes, rule in runs + [(rule, list, rule) for rule in ("patches", "primitives")]:
        scores = defaultdict(list)
        with ExitStack() as stack:
            for change in changes():
                stack.enter_context(change)
            for case, primitives in few():
                for kind, keys in case.drawings():
                    if kind != "five":
                        session = combined(case, primitives, keys, rule)
                        scores[kind, case.group].append(score(case, session))
        report(name, scores)


def propagation_time():
    """once Colin27 is prepared: a ball of its brain 60 mm across"""
    head = scans.head()
    ball = np.linalg.norm(np.indices(head.shape).T - (60, 100, 90), axis=-1).T < 30
    case = drawn_cases.Case("", "", "", Volume(head.array, head.ijk_to_ras), ball)
    session = Session.prepare(case.image)
    for kind, keys in dict(case.drawings()).items():

        def once(keys=keys):
            session.paint(case.drawn(keys))
            took = seconds(session.combine, 1)
            session.undo()
            session.undo()
            return took

        target(f"Seconds from {kind}", np.median([once() for _ in range(3)]), at_most=1)


SECTIONS = {
    section.__name__: section
    for section in (drawn_slices, suggested_slices, propagation_steps, propagation_time)
}
