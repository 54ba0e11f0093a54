import subprocess
import sys


def list_imported_modules(script):
    """Return the names in `sys.modules` after `script` has run in a new process."""
    command = [sys.executable, "-c", f"{script}; import sys; print(*sys.modules)"]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())


def test_station_records_import_no_protocol_or_file_reader():
    """The sampling process imports the records, and its memory is budgeted."""
    modules = list_imported_modules("import web_ui.station.records.setup")
    assert {name.split(".")[2] for name in modules if name.startswith("web_ui.station.")} == {"records"}
    assert "hrma_lite.formats" not in modules


def test_sampling_process_imports_no_file_reader_or_ssl():
    modules = list_imported_modules(
        "import firmware_host.acquisition.sampling.child, firmware_host.acquisition.sources.mcc172"
    )
    assert not modules & {"hrma_lite.formats.readers", "ssl"}


def test_main_keeps_scipy_from_loading_numpy_tools():
    script = "from firmware_host.cli import main; main(['--version']); import scipy.fft, scipy.linalg"
    assert not list_imported_modules(script) & {"numpy.f2py.crackfortran", "unittest"}
    assert "unittest" in list_imported_modules(f"{script}; from numpy.testing import assert_allclose")
