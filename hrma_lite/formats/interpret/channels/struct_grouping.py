"""The check that signals from sibling structs, such as steel.acc and brass.acc, are of one structure."""

import itertools

import numpy as np

from hrma_lite.formats.ambiguity import Ambiguity, Evidence, resolve_ambiguity
from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode, ReaderOption, format_names
from hrma_lite.formats.interpret.channels.file_grouping import CHANNEL_NAME_PATTERN
from hrma_lite.formats.interpret.channels.levels import compute_mean_power_spectrum
from hrma_lite.formats.interpret.channels.roles import ChannelRoles
from hrma_lite.model.arrays import Reals

MIN_SPECTRAL_SIMILARITY = 0.3  # cosine between power spectra; one shared mode of three gives 0.33
SEGMENT_FRAMES = 8192


def check_struct_grouping(roles: ChannelRoles) -> list[Diagnostic]:
    """Return the statement that the responses' structs are one record; raise `DiagnosticError` if unsure."""
    power_by_struct: dict[str, Reals] = {}
    for response in roles.responses:
        struct_name = response.channel.name.rpartition(".")[0]
        power = compute_mean_power_spectrum(response.series, SEGMENT_FRAMES)
        power_by_struct[struct_name] = power_by_struct.get(struct_name, 0) + power / (power.sum() or 1)
    if roles.force or len(power_by_struct) < 2:
        return []
    unit_spectra = [power / (np.linalg.norm(power) or 1) for power in power_by_struct.values()]
    similar_pairs = (
        pair
        for pair in itertools.combinations(range(len(unit_spectra)), 2)
        if unit_spectra[pair[0]] @ unit_spectra[pair[1]] > MIN_SPECTRAL_SIMILARITY
    )
    share_resonances = len({index for pair in similar_pairs for index in pair}) == len(unit_spectra)
    have_channel_names = all(map(CHANNEL_NAME_PATTERN.search, power_by_struct))
    return resolve_ambiguity(
        Ambiguity(
            f"the content of {format_names(power_by_struct)}",
            DiagnosticCode.GROUPING_ASSUMED,
            DiagnosticCode.GROUPING_AMBIGUOUS,
            ReaderOption.RESPONSES,
        ),
        {"channels": "the channels of one record", "specimens": "the records of different structures"},
        [
            Evidence(
                "they are named as channels", lambda reading: reading == "channels" and have_channel_names
            ),
            Evidence("they share resonances", lambda reading: reading == "channels" and share_resonances),
        ],
    )[1]
