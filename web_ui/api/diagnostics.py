"""The remedy that the page shows for each reader diagnostic."""

from hrma_lite.formats.diagnostics import DiagnosticCode

# Quoted names are control labels in static/js/tests/reader_options.js; a named control is shown.
PAGE_REMEDIES = {
    DiagnosticCode.NO_USABLE_FILE: "see the list of files",
    DiagnosticCode.ENCODING_ASSUMED: "if that is garbled, set “Encoding”",
    DiagnosticCode.ENCODING_MISMATCH: "change or clear “Encoding”",
    DiagnosticCode.DECIMAL_MARK_ASSUMED: "if that is wrong, set “Decimal mark”",
    DiagnosticCode.DECIMAL_MARK_AMBIGUOUS: "set “Decimal mark”",
    DiagnosticCode.FORCE_AMBIGUOUS: "set “Hammer”",
    DiagnosticCode.GROUPING_ASSUMED: "tick the channels to use under “Sensors”",
    DiagnosticCode.GROUPING_AMBIGUOUS: "tick the channels of one structure under “Sensors”",
    DiagnosticCode.FRF_FORM_ASSUMED: "if that is wrong, name the columns with their units",
    DiagnosticCode.FRF_FORM_AMBIGUOUS: "name the columns with their units",
    DiagnosticCode.INVALID_ROW: "correct it, or tick “Skip bad rows”",
    DiagnosticCode.RATE_UNKNOWN: "enter it under “Sample rate”",
    DiagnosticCode.RATE_ASSUMED: "if that is wrong, set “Sample rate”",
    DiagnosticCode.RATE_OVERRIDDEN: "clear “Sample rate” to use the file's rate",
    DiagnosticCode.TIME_UNIT_UNKNOWN: "set “Time unit” or “Sample rate”",
    DiagnosticCode.TIME_UNIT_ASSUMED: "if that is wrong, set “Time unit” or “Sample rate”",
    DiagnosticCode.TIME_NOT_MONOTONIC: (
        "sort the rows, or delete the time column and set “Sample rate” if the samples are evenly spaced"
    ),
    DiagnosticCode.FORCE_ASSUMED: "if that is wrong, set “Hammer”",
    DiagnosticCode.FORCE_NOT_FOUND: "if there is a hammer channel, choose it under “Hammer”",
    DiagnosticCode.FORCE_MISSING: "upload it alone, or choose “Hammer: None”",
    DiagnosticCode.FORCE_FIXED: "choose “Hammer: Recognise it”",
    DiagnosticCode.ROLE_CONFLICT: "change “Hammer” or “Sensors”",
    DiagnosticCode.RESPONSE_MISSING: (
        "upload the response's file too, or choose “Hammer: None” if this is the response"
    ),
    DiagnosticCode.CHANNEL_EXCLUDED: "tick the channels to use under “Sensors”",
    DiagnosticCode.SENSITIVITY_INAPPLICABLE: "clear its “Sensitivity”",
    DiagnosticCode.NO_HIT: (
        "check the force or choose it under “Hammer”, choose “Hammer: None” only for a free decay, "
        "or use the command line for steady vibration"
    ),
    DiagnosticCode.NO_DECAY: (
        "use the command line for steady vibration, or choose “Hammer: None” for a free decay"
    ),
    DiagnosticCode.FREE_DECAY_ASSUMED: "for steady vibration use the command line",
    DiagnosticCode.WINDOW_REMOVED: "set “Exponential window” to 0 to keep it",
    DiagnosticCode.WINDOW_NOT_REMOVED: (
        "if these values have it, enter its time constant under “Exponential window”"
    ),
    DiagnosticCode.TIME_DATA_SELECTED: "“Data: FRFs” selects FRFs instead",
    DiagnosticCode.FRF_DATA_SELECTED: "“Data: Time records” selects time records instead",
    DiagnosticCode.FRF_TOO_LARGE: "tick fewer channels under “Sensors”",
    DiagnosticCode.FREQUENCY_AXIS_MISSING: "add one named freq, or choose “Data: As the files say”",
    DiagnosticCode.PHASE_MISSING: (
        "export the time signal or the FRF, or choose “Data: Time records” if this is wrong"
    ),
}
