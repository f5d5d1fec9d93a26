"""Example pytest tests for your own firmware or headset.

The fixture `eegtwin_device` is the device that --eegtwin-device names. Without that flag it is an
emulated device, so the tests need no hardware. These commands test, in order: emulated devices,
your copy of the reference firmware, a real board, and a real OpenBCI Cyton.

pytest examples/test_headset.py
pytest examples/test_headset.py -k firmware --eegtwin-source-dir my-firmware
pytest examples/test_headset.py -k firmware --eegtwin-device twin:/dev/ttyACM0
pytest examples/test_headset.py -k signal --eegtwin-device cyton:/dev/ttyUSB0
"""

import pytest


def test_the_firmware_sends_what_the_twin_does(eegtwin_device):
    result = eegtwin_device.hil(settings={"duration_s": 5, "codec.kind": "lossless"}, stress=True)
    assert result.frames_compared > 0
    assert result.mismatches == 0
    assert result.passed
    assert not result.unjudged  # no check was skipped


@pytest.mark.eegtwin_emulate("cyton")
def test_the_signal_is_whole_and_free_of_hum(eegtwin_device):
    limits = {"require.max_lost_percent": 1, "require.max_hum_uv": 5}
    result = eegtwin_device.hil(settings={"duration_s": 6, **limits})
    assert not result.unjudged
    assert result.passed
