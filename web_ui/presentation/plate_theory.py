"""Comparison of a result with plate theory: mode labels, and stiffness fitted to the frequencies."""

from functools import cached_property
from typing import Any

from hrma_lite.formats.export.rounding import format_with_uncertainty
from hrma_lite.model.errors import InputError
from hrma_lite.model.plan import Plan
from hrma_lite.model.result import Result
from hrma_lite.plate import ModeLabel, Plate, StiffnessFit, coincidence_hz, fit_stiffness, label_modes

NO_LABEL_NOTE = "No shape matches a free plate’s well enough yet. Under Material, frequencies alone can do."


def build_plate_from_plan(plan: Plan) -> Plate | None:
    """Return the plan's plate, or None if its size, thickness or material is missing."""
    if plan.size_mm and plan.thickness_mm and plan.material:
        return Plate(*plan.size_mm, plan.thickness_mm, plan.material)
    return None


class PlateTheory:
    """Lazily computed mode labels and stiffness fit. All are None if the plan describes no plate."""

    def __init__(self, result: Result, plan: Plan) -> None:
        self.plate = build_plate_from_plan(plan)
        self._result = result
        self._labelling_error = ""

    @cached_property
    def labels(self) -> tuple[ModeLabel | None, ...]:
        if self.plate and self._result.modes:
            try:
                return label_modes(self._result, self.plate)
            except InputError as error:  # the measured modes are still shown, without labels
                self._labelling_error = str(error)
        return (None,) * len(self._result.modes)

    @cached_property
    def stiffness_fit(self) -> StiffnessFit | None:
        has_label = any(
            label and mode.is_resolved for label, mode in zip(self.labels, self._result.modes, strict=True)
        )
        if self.plate is None or not has_label:  # pairing by frequency is too slow to run after every hit
            return None
        return fit_stiffness(self._result, self.plate, self.labels)

    @property
    def fitted_plate(self) -> Plate | None:
        return self.stiffness_fit.plate if self.stiffness_fit else self.plate

    def format_moduli(self) -> list[dict[str, str]]:
        """Return the `name` and `text` (value and standard deviation in GPa) of each fitted modulus."""
        fit = self.stiffness_fit
        if fit is None:
            return []
        axis_suffix = " along x" if fit.plate.material.is_orthotropic else ""
        moduli = [
            (f"Young’s modulus{axis_suffix}", fit.young_pa, fit.young_std_pa),
            ("Young’s modulus along y", fit.young_y_pa, fit.young_y_std_pa),
            ("Shear modulus", fit.shear_pa, fit.shear_std_pa),
        ]
        return [
            {"name": name, "text": _format_gigapascals(value_pa, std_pa)}
            for name, value_pa, std_pa in moduli
            if value_pa is not None
        ]

    def serialize_label(self, mode_index: int) -> dict[str, Any] | None:
        label = self.labels[mode_index]
        if label is None:
            return None
        index_pairs = sorted(filter(None, [(label.m, label.n), label.mixed_with]))
        text = "/".join(f"({m}, {n})" for m, n in index_pairs)
        return {"m": label.m, "n": label.n, "text": text, "mac": label.mac, "theory_hz": label.theory_hz}

    def to_document(self) -> dict[str, Any] | None:
        if self.fitted_plate is None:
            return None
        fit = self.stiffness_fit
        return {
            "coincidence_hz": coincidence_hz(self.fitted_plate),
            "moduli": self.format_moduli(),
            "fit": {name: value for name, value in vars(fit).items() if name != "plate"} if fit else None,
            "note": self._labelling_error or ("" if fit else NO_LABEL_NOTE),
        }


def _format_gigapascals(value_pa: float, std_pa: float | None) -> str:
    return f"{format_with_uncertainty(value_pa / 1e9, None if std_pa is None else std_pa / 1e9)} GPa"
