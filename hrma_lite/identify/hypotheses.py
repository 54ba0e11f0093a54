"""The alternatives to the hypothesis that a candidate is a mode, for hits and ambient vibration."""

import enum
from collections.abc import Mapping


class Alternative(enum.Enum):
    """An alternative hypothesis. Its value is the reason given for a dropped candidate."""

    NOISE = "it may be noise"
    DIFFUSE_FIELD = "it may be a chance peak of an echo, a rattle or modes too crowded to resolve"
    PARASITIC = "it is faint, and may belong to a cable, a support or the room"
    MODEL_ERROR = "it may be part of its neighbour, which varies between hits or with amplitude"
    TONE = "it is steady, and may be a tone"
    CONFIRMED_TONE = "it is a steady tone"
    UNEVEN_BACKGROUND = "it is more like an edge or a hump of the background than a resonance"
    NO_RESONANCE = "it is too heavily damped, or has too few cycles, to be called a resonance"
    DISTORTION = "it is distortion: a multiple, sum or difference of strong modes"


def find_strongest_alternative(log_odds: Mapping[Alternative, float]) -> Alternative:
    """Return the alternative against which a mode has the lowest `log_odds`."""
    return min(log_odds, key=log_odds.__getitem__)
