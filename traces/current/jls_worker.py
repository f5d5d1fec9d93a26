"""The program that reads a .jls file with pyjls, for `jls_file.py`. It imports no part of eegtwin.

With a path, it prints the file's sampled signals as JSON. With a signal's id too, it writes that
signal's samples to standard output as 64-bit floats.
"""

import json
import sys

_BLOCK_SAMPLES = 2**16


def main(path: str, signal_id: str | None = None) -> None:
    """Describe the file, or write out one signal. Any failure ends the program with an error."""
    import pyjls

    with pyjls.Reader(path) as reader:
        if signal_id is None:
            signals = [
                {
                    "id": signal.signal_id,
                    "source": reader.sources[signal.source_id].name or "",
                    "name": signal.name or "",
                    "unit": signal.units or "",
                    "rate_hz": signal.sample_rate,
                    "samples": signal.length,
                    "is_float": signal.data_type in (pyjls.DataType.F32, pyjls.DataType.F64),
                }
                for signal in reader.signals.values()
                if signal.signal_type == pyjls.SignalType.FSR
            ]
            print(json.dumps(signals))
            return
        length = reader.signals[int(signal_id)].length
        for start in range(0, length, _BLOCK_SAMPLES):
            samples = reader.fsr(int(signal_id), start, min(_BLOCK_SAMPLES, length - start))
            sys.stdout.buffer.write(samples.astype("=f8").tobytes())


if __name__ == "__main__":
    main(*sys.argv[1:])
