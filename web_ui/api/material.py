"""Routes that return a test's material constants and band statistics."""

from flask import Blueprint, Response

from hrma_lite.plate import fit_material
from web_ui.api.context import get_context
from web_ui.api.downloads import send_spooled_download
from web_ui.api.specimen_query import read_specimen
from web_ui.presentation.band_figure import build_band_figure, get_fitted_plate
from web_ui.presentation.material_summary import build_material_summary
from web_ui.presentation.plate_theory import PlateTheory

routes = Blueprint("material", __name__)


@routes.get("/tests/<test_ref>/material")
def get_material_fit(test_ref: str) -> Response:
    snapshot, specimen = get_context().get_snapshot(test_ref), read_specimen()

    def build_document() -> object:
        fit = fit_material(snapshot.result, specimen)
        return fit.to_document() | {
            "summary": build_material_summary((specimen, fit)),
            "band_figure": build_band_figure(snapshot.result, get_fitted_plate((specimen, fit))),
        }

    return get_context().serve_cached_slow(
        ("material", snapshot.test.id, specimen), build_document, version=snapshot.cache_version
    )


@routes.get("/tests/<test_ref>/band-figure")
def get_band_figure(test_ref: str) -> Response:
    snapshot = get_context().get_snapshot(test_ref)
    return get_context().serve_cached_slow(
        ("band figure", snapshot.test.id),
        lambda: build_band_figure(
            snapshot.result, PlateTheory(snapshot.result, snapshot.test.plan).fitted_plate
        ),
        version=snapshot.cache_version,
    )


@routes.get("/tests/<test_ref>/material.csv")
def download_material_csv(test_ref: str) -> Response:
    from hrma_lite.formats.export.material_text import encode_material_csv

    result, specimen = get_context().get_snapshot(test_ref).result, read_specimen()
    return send_spooled_download(
        "material.csv",
        "text/csv",
        lambda file: file.writelines(encode_material_csv(fit_material(result, specimen))),
    )


@routes.get("/tests/<test_ref>/band-statistics.csv")
def download_band_statistics_csv(test_ref: str) -> Response:
    from hrma_lite.formats.export.band_table import encode_band_statistics_csv

    result = get_context().get_snapshot(test_ref).result
    return send_spooled_download(
        "band-statistics.csv", "text/csv", lambda file: file.writelines(encode_band_statistics_csv(result))
    )
