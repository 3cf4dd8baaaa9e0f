import signal

from hypothesis import HealthCheck, settings

# A process started in the background inherits an ignored SIGINT, under which the Ctrl-C tests would hang.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "steadysim",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("steadysim")
