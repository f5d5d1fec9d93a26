"""A user's own codec, in C and in Python: what it is given, what it costs, and its verdicts."""

import json
import re
import subprocess
import zlib
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegtwin import tools
from eegtwin.firmware_model.c.build import reference_codec
from eegtwin.firmware_model.codecs.custom.codec import CustomCodec
from eegtwin.firmware_model.codecs.custom.sources import TEMPLATE_FILES
from eegtwin.firmware_model.codecs.custom.verdicts import CodedFrame, RawFrame
from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.devices.protocols.twin import TwinDecoder
from eegtwin.traces import InputError
from tests.support import design_of, eegtwin, eegtwin_json, simulate, write_trace

EXAMPLES = Path(__file__).parents[3] / "examples"
SHORT = {"duration_s": 5, "sampler.channels": ["O1", "O2", "T7"]}

# Copies the samples. ENCODING and DECODING are statements that run first, and `frame` counts calls.
COPY = """
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include "codec.h"
static int frame = -1;
int32_t codec_encode(const int32_t *samples, int32_t rows, int32_t channels, int32_t bits,
                     uint8_t *out, int32_t capacity) {
    frame++;
    ENCODING;
    memcpy(out, samples, 4 * rows * channels);
    return 4 * rows * channels;
}
int32_t codec_decode(const uint8_t *in, int32_t length, int32_t rows, int32_t channels,
                     int32_t bits, int32_t *samples) {
    frame++;
    DECODING;
    memcpy(samples, in, length);
    return 0;
}
"""
COPY_IN_PYTHON = """
import os, sys, numpy as np
frame = -1
def encode(samples, bits):
    global frame; frame += 1
    ENCODING
    return samples.tobytes()
def decode(data, rows, channels, bits):
    global frame; frame += 1
    DECODING
    return np.frombuffer(data, np.int32).reshape(rows, channels)
"""
# Steps from the last row of the frame before, with a key frame every KEY frames.
CHAINED = """
import numpy as np
count, last = 0, None
def encode(samples, bits):
    global count, last
    steps = samples - (last if count % KEY else 0)
    count, last = count + 1, samples[-1]
    return bytes([count - 1]) + steps.tobytes()
def decode(data, rows, channels, bits):
    global count, last
    if CHECKS and data[0] % KEY and data[0] != count:
        raise ValueError("waiting for a key frame")
    samples = np.frombuffer(data[1:], np.int32).reshape(rows, -1) + (last if data[0] % KEY else 0)
    count, last = data[0] + 1, samples[-1]
    return samples
"""
LOSSLESS_DECODER = """
import numpy as np
from eegtwin.firmware_model.codecs.lossless import LosslessScratch, decode_lossless
def decode(data, rows, channels, bits):
    padded, samples = np.frombuffer(bytearray(data) + bytes(64), np.uint8), np.zeros((channels, rows), np.int32)
    counts, aligned = np.full(channels, rows), np.arange(channels) > 0
    decode_lossless(padded, 0, 8 * len(data), counts, aligned, bits, LosslessScratch.new(rows), samples)
    return samples.T
"""  # noqa: E501
LZ4 = """
#include <lz4.h>
#include "codec.h"
int32_t codec_encode(const int32_t *samples, int32_t rows, int32_t channels, int32_t bits,
                     uint8_t *out, int32_t capacity) {
    int size = LZ4_compress_default((const char *)samples, (char *)out, 4 * rows * channels, capacity);
    return size > 0 ? size : -1;
}
int32_t codec_decode(const uint8_t *in, int32_t length, int32_t rows, int32_t channels,
                     int32_t bits, int32_t *samples) {
    int size = 4 * rows * channels;
    return LZ4_decompress_safe((const char *)in, (char *)samples, length, size) == size ? 0 : -1;
}
"""  # noqa: E501


@pytest.fixture
def write(tmp_path):
    def write(name, text, encoding="0", decoding="0"):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text.replace("ENCODING", encoding).replace("DECODING", decoding))
        return str(path)

    return write


def run(settings, **options):
    return tools.run(tools.load_scenario(None, SHORT | settings), **options)


def payloads(design, rows):
    """Return each frame's payload. Without decimation it lies between 22 bytes and the CRC."""
    frames = design.new_framer().make(0, rows, rows)
    return [frames.data[f["start"] + 22 :][: f["length"] - 26].tobytes() for f in frames.table]


@pytest.mark.slow
def test_the_wrapped_reference_gives_the_built_in_payload_bit_for_bit(data, write):
    eeg = {"recording.path": str(min(data.glob("epoc/*.csv.gz")))}
    custom = reference_codec("lossless") | {"codec.timeout_s": 120}  # it may compile a kernel
    custom["codec.source"].append(write("decoder.py", LOSSLESS_DECODER))
    built_in, wrapped = design_of(eeg), design_of(eeg | custom)
    rows = 128 * 100 + 77
    assert payloads(wrapped, rows) == payloads(built_in, rows)

    (ours, _), (theirs, received) = simulate(built_in), simulate(wrapped)
    assert np.array_equal(received.codes, wrapped.sampler.codes)
    assert 0 < theirs.bits_per_sample - ours.bits_per_sample < 8 / (14 * 128)  # the padding
    assert theirs.energy_j.parts == pytest.approx(ours.energy_j.parts, rel=1e-9)


def test_zlib_runs_unmodified_and_its_bytes_are_the_bit_rate(write):
    source = write(
        "z.py",
        "import zlib, numpy as np\n"
        "def encode(samples, bits): return zlib.compress(samples.tobytes())\n"
        "def decode(data, *shape): return np.frombuffer(zlib.decompress(data), np.int32)\n",
    )
    design = design_of(SHORT | {"codec.source": source, "duration_s": 4.5})
    result, received = simulate(design)
    codes = design.sampler.read(0, 576)
    sizes = [len(zlib.compress(codes.T[at : at + 128].tobytes())) for at in range(0, 576, 128)]
    assert result.bits_per_sample == 8 * sum(sizes) / codes.size
    assert np.array_equal(received.codes, codes)
    assert result.custom_codec.is_exact


@pytest.mark.toolchain
def test_debians_lz4_runs_behind_a_thin_wrapper(write, data):
    eeg = {"recording.path": str(min(data.glob("epoc/*.csv.gz")))}
    design = design_of(eeg | {"codec.source": write("lz4.c", LZ4), "codec.flags": "-llz4"})
    result, received = simulate(design)
    assert np.array_equal(received.codes, design.sampler.codes)
    assert 8 < result.bits_per_sample < 24  # of the 32 that it is given
    with pytest.raises(InputError, match="LZ4_compress_default"):
        design_of({"codec.source": write("lz4.c", LZ4)})


@pytest.mark.slow
@settings(max_examples=40)
@given(st.integers(2, 24), st.integers(1, 60), st.integers(1, 5), st.integers(0, 2**32))
def test_the_codec_of_init_gives_back_any_codes(bits, rows, channels, seed):
    source = {"codec.source": TEMPLATE_FILES[0]}
    codec, rng = (
        CustomCodec(tools.load_scenario(None, source).codec, 5),
        np.random.default_rng(seed),
    )
    shape, top = (rows, channels), 2**bits - 1
    signals = rng.integers(0, top + 1, shape), top * rng.integers(0, 2, shape)
    signals += top * (rng.random(shape) < 0.05), np.zeros(shape)
    frames = [RawFrame(0, signal.astype(np.int32), bits) for signal in signals]
    coded = [CodedFrame(0, one, *shape, bits) for one in codec.new_encoder().encode(frames)]
    assert np.array_equal(codec.new_decoder().decode(coded), signals)


def test_it_gets_only_the_channels_that_are_on_and_no_decimation(write):
    source = {
        "codec.source": write("c.c", COPY, "assert(channels == 2 && bits == 14 && rows <= 32)")
    }
    design = design_of(SHORT | source | {"decimation.rates.O2": 0, "codec.frame_ms": 250})
    result, received = simulate(design)
    assert np.array_equal(received.codes[[0, 2]], design.sampler.read(0, 640)[[0, 2]])
    assert (result.samples.delivered, result.samples.skipped) == (1280, 640)
    with pytest.raises(InputError, match="takes whole rows"):
        design_of(SHORT | source | {"decimation.default_rate": 0.5})
    with pytest.raises(InputError, match="needs a built-in codec"):
        design_of(SHORT | source | {"link_aware.enabled": True})


@pytest.mark.slow
def test_the_cycles_are_the_scenarios_or_else_those_of_lossless_with_a_warning(write):
    source = {"codec.source": write("c.c", COPY)}
    assumed, free = run(source), run(source | {"codec.cycles_per_sample": 0})
    paid = run(source | {"codec.cycles_per_sample": 1000})
    assert paid.cpu_load - free.cpu_load == pytest.approx(1000 * 3 * 128 / 64e6)
    cycles = design_of().parts.cycles
    lossless = cycles["lossless_per_sample"] * 3 * 128 + cycles["lossless_per_frame"]
    assert assumed.cpu_load - free.cpu_load == pytest.approx(lossless / 64e6)
    assert [sum("cycles_per_sample" in w for w in r.warnings) for r in (assumed, paid)] == [1, 0]
    (problem,) = run(source | {"codec.cycles_per_sample": 1e6}).problems
    assert problem.key == "codec.cycles_per_sample"


@pytest.fixture
def loses_frames_2_and_3(tmp_path):
    trace = write_trace(tmp_path / "loss.csv", (2.5, 1, 0), (2, 0, 1), (60, 1, 0))
    radio = {"radio.kind": "per-bit", "buffer.size_kib": 0, "channel.trace": trace}
    return SHORT | radio | {"duration_s": 20}


@pytest.mark.slow
@pytest.mark.parametrize("step_ns", [None, 700_000_000])
def test_a_lost_frame_costs_a_codec_with_state_all_up_to_its_next_key_frame(
    write, loses_frames_2_and_3, step_ns
):
    base = loses_frames_2_and_3 | {"codec.source": write("c.py", CHAINED), "codec.defines.KEY": 8}
    design = design_of(base | {"codec.defines.CHECKS": 0})
    result, received = simulate(design, step_ns=step_ns)
    is_wrong = (received.codes != design.sampler.read(0, 2560)[:, received.index]).any(axis=0)
    assert set(received.index[is_wrong] // 128) == {4, 5, 6, 7}
    assert result.samples.lost == 2 * 384
    assert result.prd_percent > 1
    assert any("decoded after a lost frame" in warning for warning in result.warnings)

    result, received = simulate(design_of(base | {"codec.defines.CHECKS": 1}), step_ns=step_ns)
    assert set(range(20)) - set(received.index // 128) == {2, 3, 4, 5, 6, 7}
    assert (result.custom_codec.refused_frames, result.prd_percent) == (4, 0)
    assert (result.samples.lost, result.samples.delivered) == (6 * 384, 14 * 384)


def test_a_loss_excuses_no_bug_in_the_decoder(write, loses_frames_2_and_3):
    source = write("c.c", COPY, decoding="if (frame == 9) return -4")
    with pytest.raises(InputError, match="in frame 9, the decoder returned -4"):
        run(loses_frames_2_and_3 | {"codec.source": source})
    source = write("c.c", COPY, "((int32_t *)samples)[0] = frame", "assert(in[0] == frame)")
    with pytest.raises(InputError, match="frame 4, the decoder, which had missed a frame, crashed"):
        run(loses_frames_2_and_3 | {"codec.source": source})


CAPACITY = 4 * 384 + 1024
VERDICTS = [
    ("c.c", "*(volatile int *)8 = 1", "0", "encoder crashed with SIGSEGV"),
    ("c.c", "assert(rows < 0)", "0", "encoder crashed with SIGABRT"),
    ("c.c", "exit(0)", "0", "encoder ended its process with the status 0"),
    ("c.c", "for (;;) {}", "0", "encoder did not return within 1 s"),
    (
        "c.c",
        "out[capacity] = 0",
        "0",
        f"encoder wrote past the output buffer's capacity of {CAPACITY} bytes",
    ),
    ("c.c", "memset(out, 1, 5000000)", "0", "encoder wrote past the output buffer's capacity"),
    ("c.c", "out[-1] = 0", "0", "encoder wrote before the start"),
    ("c.c", "return capacity + 1", "0", f"encoder returned a length of {CAPACITY + 1}, which"),
    ("c.c", "return -7", "0", "encoder returned -7"),
    ("c.c", "0", "return -1", "decoder returned -1"),
    ("c.c", "0", "samples[rows * channels] = 0", "decoder wrote past the end of its output array"),
    ("c.c", "0", "for (;;) {}", "decoder did not return"),
    ("c.py", "1 / 0", "0", r"encoder raised ZeroDivisionError(.|\n)*c.py\", line 6"),
    ("c.py", "sys.exit(0)", "0", "encoder raised SystemExit"),
    ("c.py", "os._exit(0)", "0", "encoder ended its process"),
    ("c.py", "[0 for _ in iter(int, 1) if _]", "0", "encoder did not return"),
    ("c.py", "return 'text'", "0", "encoder returned str, but must return bytes"),
    ("c.py", "return bytes(70_000)", "0", "encoder returned 70000 bytes, which is more than"),
    ("c.py", "0", "return np.zeros((channels, rows))", r"decoder returned the shape \(3, 128\)"),
    ("c.py", "0", "return np.full((rows, channels), np.nan)", "decoder returned a value that"),
    ("c.py", "0", "return", "decoder returned None"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "encoding", "decoding", "verdict"), VERDICTS)
def test_bad_code_gets_a_verdict_with_its_frame_and_its_input(
    write, tmp_path, name, encoding, decoding, verdict
):
    text, when = (
        (COPY, "if (frame == 3) ") if name == "c.c" else (COPY_IN_PYTHON, "if frame == 3: ")
    )
    bad = {
        "codec.source": write(name, text, when + encoding, when + decoding),
        "codec.timeout_s": 1,
    }
    children = set(psutil.Process().children())
    with pytest.raises(InputError, match=f"^in frame 3, the {verdict}") as caught:
        run(bad, out=tmp_path / "out")
    assert set(psutil.Process().children()) <= children

    (saved,) = (tmp_path / "out").glob("*.txt")
    codes = design_of(SHORT).sampler.read(384, 512).T
    assert str(saved) in str(caught.value)
    assert np.array_equal(np.loadtxt(saved, delimiter=",", usecols=range(3)), codes)
    if "decoder" in verdict:
        assert saved.with_suffix(".bin").read_bytes() == codes.tobytes()


@pytest.mark.slow
def test_on_the_command_line_errors_exit_2_and_what_it_prints_spoils_no_json(write, tmp_path):
    def run_with(text, encoding="0"):
        write("my codec.c", text, encoding)
        flags = "--json", "--set", "codec.source=my codec.c", "--set", "duration_s=2"
        return eegtwin("run", *flags, cwd=tmp_path)

    done = run_with(COPY, 'printf("hello %d\\n", frame)')
    assert json.loads(done.stdout)["bits_per_sample"] == 32
    assert re.search(r"(?s)Running the C code in \S+my codec.c.*hello 1", done.stderr)
    done = run_with(COPY, 'printf("last words"); abort()')
    assert (done.returncode, done.stdout) == (2, "")
    assert re.search("(?s)last words.*in frame 0, the encoder crashed", done.stderr)
    done = run_with(COPY, "out[0] = nothing")
    assert done.returncode == 2
    assert re.search(r"my codec.c:11:\d+: error: .*nothing.*\n.*out\[0\] = nothing;", done.stderr)


@pytest.mark.parametrize(
    ("files", "settings", "message"),
    [
        ({}, {"codec.kind": "custom"}, "needs codec.source"),
        ({}, {"codec.source": "gone.c"}, "gone.c, which does not exist"),
        ({"a.cpp": ""}, {}, "takes .c and .py files"),
        ({"a.py": "", "b.py": ""}, {}, "one .py file"),
        ({"a.py": "def ("}, {}, "cannot be loaded. It raised SyntaxError"),
        ({"a.py": "encode = lambda *_: b''"}, {}, "define codec_decode in C, or decode in Python"),
        ({"a.c": "int x;"}, {}, "define codec_encode in C"),
        ({"a.c": COPY}, {"codec.include_dirs": "gone"}, "not a folder"),
        ({"a.c": COPY}, {"codec.defines.1x": 1}, "codec.defines.1x"),
        ({"a.c": "#define N 2"}, {"codec.defines.N": 1}, "between #ifndef N and #endif"),
        ({"a.py": "N = 2"}, {"codec.defines.N": 1}, "codec.defines.N has no effect"),
        ({"a.c": COPY}, {"codec.flags": "'-O2"}, "codec.flags"),
        ({"a.c": COPY}, {"radio.kind": "epoc"}, "needs codec.kind = raw"),
    ],
)
def test_a_wrong_set_up_is_explained(write, files, settings, message):
    with pytest.raises(InputError, match=message):
        run({"codec.source": [write(*file) for file in files.items()]} | settings)


def test_its_own_functions_are_not_taken_from_the_system(write):
    own = write("own.c", "int crc32(void) { return 3; }\nint getpid(void) { return 4; }")
    check = "int crc32(void), getpid(void); assert(crc32() + getpid() == 7)"
    assert run({"codec.source": [write("c.c", COPY, check), own]}).prd_percent == 0


@pytest.mark.slow
def test_no_edit_is_served_from_a_cache(write, tmp_path):
    """The edits keep the files' sizes, and come within a second."""
    write("inc/outer.h", '#include "../deep/inner.h"')
    source = write("c.c", '#include "outer.h"\n' + COPY, "return SIZE + EXTRA", "return 0")
    base = {"codec.source": source, "codec.include_dirs": str(tmp_path / "inc")}
    for size, extra in ((48, 0), (96, 0), (96, 48)):
        write("deep/inner.h", f"#define SIZE {size}")
        assert run(base | {"codec.defines.EXTRA": extra}).bits_per_sample == (size + extra) / 48
    source = write(
        "c.py", "import size\n" + COPY_IN_PYTHON, "return bytes(size.N)", "data = bytes(1536)"
    )
    for size in (48, 96):
        write("size.py", f"N = {size}")
        assert run({"codec.source": source}).bits_per_sample == size / 48


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["-L lib -l size", "-Llib -lsize", "lib/libsize.SUFFIX"])
@pytest.mark.parametrize("suffix", ["a", "so"])
def test_a_library_of_its_own_is_loaded_and_its_edits_are_seen(write, tmp_path, flags, suffix):
    source = write("c.c", COPY, "int size(void); return size()", "return 0")
    library = f"lib/libsize.{suffix}"
    make = {"a": f"-c -o size.o; ar rcs {library} size.o", "so": f"-shared -o {library}"}[suffix]
    for size in (48, 96):
        write("lib/size.c", f"int size(void) {{ return {size}; }}")
        subprocess.run(f"cc -fPIC lib/size.c {make}", shell=True, cwd=tmp_path, check=True)
        result = run({"codec.source": source, "codec.flags": flags.replace("SUFFIX", suffix)})
        assert result.bits_per_sample == size / 48


@pytest.mark.slow
def test_the_sanitizer_finds_the_line_and_warnings_are_shown(write, capfd, caplog):
    caplog.set_level("INFO")
    source = write("c.c", COPY, "int unused; volatile char own[4]; own[channels + 1] = 1")
    flags = "-fsanitize=address -fvisibility=hidden -Wall"
    with pytest.raises(InputError, match="in frame 0, the encoder"):
        run({"codec.source": source, "codec.flags": flags})
    assert re.search(r"(?s)stack-buffer-overflow.*c\.c:11", capfd.readouterr().err)
    assert "-Wunused-variable" in caplog.text


@pytest.mark.slow
def test_rows_that_do_not_fit_a_frame_get_a_warning(write):
    source = write("c.c", COPY, "return rows", "return 0")
    wide = {"sampler.channels": 32, "sampler.bits": 24, "sampler.rate_hz": 1000, "duration_s": 1}
    warnings = run(wide | {"codec.source": source}).warnings
    assert any(
        "got 681 rows at a time. codec.frame_ms asks for 1,000" in warning for warning in warnings
    )


def test_paths_are_relative_to_the_scenario_and_a_saved_result_repeats(write, tmp_path):
    write("src/e.c", '#include "size.h"\n' + COPY, "return SIZE")
    write("inc/size.h", "#define SIZE 96")
    write("d.py", "def decode(data, rows, channels, bits): return [[LEVEL] * channels] * rows")
    keys = 'source = ["src/e.c", "d.py"]\ninclude_dirs = ["inc"]\ndefines.LEVEL = 1e9'
    design = design_of(SHORT, write("s.toml", f"[codec]\n{keys}"))
    result, received = simulate(design)
    assert (result.bits_per_sample, result.custom_codec.is_exact) == (2, False)
    assert (received.codes == 2**14 - 1).all()  # Python decodes, and its values are clipped
    result.save(tmp_path)
    both = tools.compare([tmp_path / "result.json", "default"], settings={"duration_s": 2})
    assert [one.result.bits_per_sample == 2 for one in both.designs] == [True, False]


@pytest.mark.slow
def test_init_writes_the_example_which_runs_and_replaces_nothing(tmp_path):
    assert eegtwin_json("init", "--codec", "mine", cwd=tmp_path) == {"path": "mine"}
    written = {path.name: path.read_text() for path in (tmp_path / "mine").iterdir()}
    assert written == {path.name: path.read_text() for path in (EXAMPLES / "c-codec").iterdir()}
    assert eegtwin_json("run", "mine/scenario.toml", cwd=tmp_path)["bits_per_sample"] < 7
    (tmp_path / "mine/codec.c").unlink()
    assert eegtwin("init", "--codec", "mine", cwd=tmp_path).returncode == 2
    assert not (tmp_path / "mine/codec.c").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["c-codec", "python-codec"])
@pytest.mark.parametrize("bits", [14, 24])
def test_the_examples_deliver_every_code(name, bits):
    design = design_of(
        {"duration_s": 20.3, "sampler.bits": bits}, EXAMPLES / name / "scenario.toml"
    )
    result, received = simulate(design)
    assert np.array_equal(received.codes, design.sampler.read(0, 2599))
    assert result.passed
    assert result.bits_per_sample < bits - 5


def test_commands_that_cannot_run_it_say_so(write):
    custom = {"codec.source": write("c.c", COPY)}
    frames = design_of(SHORT | custom).new_framer().make(0, 256, 256).data.tobytes()
    decoder = TwinDecoder({"rate_hz": "128"})
    decoder.feed([Packet("", frames, 0)])
    assert len(decoder.finish()) == 0
    assert any("custom codec" in note for note in decoder.status.notes)
    with pytest.raises(InputError, match="a built-in codec"):
        tools.sync_nodes(tools.load_scenario("sleep", custom))


@pytest.mark.parametrize(("frame_ms", "is_capped"), [(1000, True), (500, False)])
def test_an_encoder_that_fails_in_a_capped_frame_is_told_why(tmp_path, frame_ms, is_capped):
    # At 4 bytes each, 14 channels of 2,000 rows are over 64 KiB, and of 1,000 rows are not.
    (tmp_path / "codec.py").write_text("def encode(*_): raise ValueError\ndef decode(*_): pass\n")
    codec = {"codec.source": str(tmp_path / "codec.py"), "codec.frame_ms": frame_ms}
    scenario = tools.load_scenario(None, {"duration_s": 1, "sampler.rate_hz": 2000} | codec)
    with pytest.raises(InputError, match="the encoder") as error:
        tools.run(scenario, out=tmp_path / "out")
    assert ("lower codec.frame_ms" in str(error.value)) == is_capped
