# The Python in docs/fitting.md, in order, with fewer laps.
# ruff: noqa
# fmt: off
from racing_env.fitting import Log, fit_vehicle, prediction_error

used, held_out = Log.from_file("run1.csv").split(0.3)
size = {"mass": 21.8, "front_distance": 0.34, "rear_distance": 0.23}
fit = fit_vehicle([used], size, delay=None)  # None finds the delay
print(prediction_error(fit.vehicle, [held_out]), *fit.notes, sep="\n")
fit.vehicle.save("mycar.toml")
