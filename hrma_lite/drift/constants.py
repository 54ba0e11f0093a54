"""Thresholds and priors of the drift model. All other parameters are estimated from the baseline.

Shifts are in per cent, as differences of 100 ln f. docs/monitoring.md describes the model.
"""

# Decision thresholds, in standard deviations. The notice threshold is higher because it is tested for every
# row and window length, whereas an alarm is a single test.
NOTICE_SIGMAS = 5.0
ALARM_SIGMAS = 4.0
SUDDEN_ALARM_SIGMAS = 3.0  # a sudden onset is evidence in itself, so the shift only has to persist
RISE_THRESHOLD_FACTOR = 1.25  # damage rarely adds stiffness, so a rise has a higher threshold
MIN_NOTICE_DURATION_H = 2.5  # longer than a gust or a shower
MIN_ALARM_DURATION_H = 36.0  # longer than a storm, a crowd or a parked lorry
MIN_RUN_LENGTH = 3  # fewer consecutive values may be misidentified modes
STUDENT_T_DEGREES_OF_FREEDOM = 4.0  # large residuals in some modes inflate the variance of the others

# Priors of the weather regression, as standard deviations.
DAILY_CYCLE_STD_PERCENT = 0.2
SLOPE_STD_PERCENT_PER_C = 0.06  # per lag. Steel has 0.02 in total, concrete a few times more
NONLINEARITY_FRACTION = 0.4  # relative variation of the slope with temperature
MONTHLY_TREND_STD_PERCENT = 1.0  # wide, so that the trend test's weather terms do not absorb slow damage
ICE_STD_PERCENT = 1.0  # per lag and temperature step. Frozen soil, ballast or asphalt add up to 10 %
ICE_RELATIVE_STD = 0.15  # variation of the ice effect between frosts
MAX_ICE_RISE_RATIO = 4.0  # largest rise of a mode due to ice, divided by the second largest
MAX_THAW_RATIO = 2.0  # largest fraction of its rise that a mode loses in a thaw, over the modes' median
FROST_REFERENCE_DAYS = 35  # longer than a frost, so that it includes the ice-free level
FROST_THRESHOLD_C = 3.0  # parts of a structure may freeze while its thermometer reads this
UNMEASURED_TEMPERATURE_STD_C = 4.0  # temperature error during a thermometer outage
PRIOR_MODE_CORRELATION = 0.7  # correlation between modes of errors that the baseline does not determine

# Residuals of the weather regression.
MIN_CORRELATED_NOISE_RATIO = 0.3  # to white noise, whose causes (traffic, wind, sensor) also vary slowly
MIN_STD_PERCENT = 0.02  # covers the drift of a crystal oscillator, and noise-free tables
SEASONAL_STD_PERCENT = 0.3  # variation in seasons that the baseline does not cover
SEASONAL_STD_WITHOUT_TEMPERATURE_PERCENT = 1.0
TREND_STD_PERCENT = 0.15  # lasting change of a healthy structure at equal temperature
TREND_WEATHER_RELATIVE_STD = 0.15  # error of a seasonal effect that is predicted from changes within weeks
ANNUAL_STD_PERCENT = 0.3  # difference between years in one season, without a thermometer
SEASON_H = 60 * 24.0
YEAR_H = 365 * 24.0

# Damping and shape. Their level varies by this much in a healthy structure at equal temperature: in nepers
# of the damping, which follows the amplitude, and in a component of the unit shape.
PROPERTY_LASTING_STDS = {"damping": 0.08, "shape": 0.01}
PROPERTY_WEATHER_PRIOR_STDS = (0.15, 10.0)  # in those units: per °C, and at an ice fraction of 1
PROPERTY_UNKNOWN_WEATHER_STDS = (7.0, 0.1)  # of the temperature and the ice fraction without a thermometer
PROPERTY_WEATHER_RELATIVE_STD = 0.3  # of an effect that is extrapolated from changes within a week
