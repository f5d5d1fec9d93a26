"""A firmware policy: it saves power once the battery is low, and lights an LED in outages."""

import simpy
from simpy.events import ProcessGenerator

from eegtwin.firmware_model import HeadsetControls


def save_power(env: simpy.Environment, headset: HeadsetControls) -> ProcessGenerator:
    """Check the battery once a minute. At 30 %, turn off the IMU and send less, less often."""
    env.process(light_led_in_outages(headset))  # runs alongside this function
    while headset.battery_fraction > 0.3:
        yield headset.wait_s(60)
    headset.set_load("imu", False)
    headset.set_interval_ms(200)
    for channel in headset.channels:
        headset.set_rate(channel, 0.5)  # send half of the samples


def light_led_in_outages(headset: HeadsetControls) -> ProcessGenerator:
    """Keep the LED on while the link is down, and off while it is up."""
    while True:
        headset.set_load("led", not headset.is_connected)
        yield headset.dropped | headset.connected  # sleep until the link goes down or comes up
