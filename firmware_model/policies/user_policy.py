"""Load a user's firmware policy, and run it so that a mistake in it gets a clear error."""

import functools
import inspect
import traceback
from collections.abc import Callable, Generator
from pathlib import Path
from typing import Any, TypeVar, cast

import simpy
from simpy.events import ProcessGenerator

from eegtwin.firmware_model.headset import Headset
from eegtwin.firmware_model.policies.controls import HeadsetControls, Policy
from eegtwin.traces.base.errors import InputError, Terminated
from eegtwin.traces.base.units import SECOND_NS, US_NS
from eegtwin.traces.base.user_code import (
    LOADING_TIMEOUTS,
    DetailedCodeError,
    UserCodeError,
    announce,
    importing_from,
    run_script,
)
from eegtwin.traces.base.watchdog import TookTooLong, call_within

Value = TypeVar("Value")

_MAX_WAKES_PER_S = 10_000
_SHORT_TIMEOUT_NS = 100 * US_NS  # a shorter `env.timeout` was probably meant as seconds
_CAN_YIELD = "headset.wait_s(seconds), headset.connected or headset.dropped"


class UserPolicy:
    """The policy that `reference` names as FILE.py:NAME. Raise InputError if there is none.

    It may take `timeout_s` of real time between two yields.
    """

    def __init__(self, reference: str, timeout_s: float) -> None:
        self._path, _, self._name = reference.rpartition(":")
        self._timeout_s = timeout_s
        if not (self._path.endswith(".py") and self._name):
            raise InputError(
                f"firmware.policy = {reference!r} is not FILE.py:NAME; give the file and the name "
                "of its generator function, as in policy.py:save_power"
            )
        if not Path(self._path).is_file():
            raise InputError(f"firmware.policy names {self._path}, which does not exist")
        announce(self._path)
        self._load()

    def start(self, headset: Headset, controls: HeadsetControls) -> None:
        """Start the policy as a process, with fresh global variables."""
        policy, env = self._load(), _PolicyEnvironment(headset, self._supervise)
        begin = functools.partial(policy, cast(simpy.Environment, env), controls)
        generator: object = self._call(f"the policy {self._name}", self._timeout_s, begin)
        if not inspect.isgenerator(generator):
            if inspect.iscoroutine(generator):
                generator.close()
            raise UserCodeError(
                f"the policy {self._name} in {self._path} never yields, so it is not a SimPy "
                f"generator. Write it with def (not async def), and yield {_CAN_YIELD}."
            )
        env.process(cast(ProcessGenerator, generator))

    def _load(self) -> Policy:
        limit_s, load = LOADING_TIMEOUTS * self._timeout_s, lambda: run_script(self._path)
        policy = self._call("firmware.policy, as it loaded,", limit_s, load).get(self._name)
        if not callable(policy):
            raise UserCodeError(
                f"{self._path} has no function {self._name}; define {self._name}(env, headset)"
            )
        return cast(Policy, policy)

    def _supervise(self, env: simpy.Environment, generator: ProcessGenerator) -> ProcessGenerator:
        """Run one of the policy's processes, and check each thing that it yields."""
        resume: Callable[[Any], object] = generator.send
        value, second, wakes = None, 0, 0
        while True:
            culprit = f"at {env.now / SECOND_NS:g} s, the policy {self._name}"
            step = functools.partial(_advance, resume, value)
            if isinstance(event := self._call(culprit, self._timeout_s, step), StopIteration):
                return event.value
            wakes = wakes + 1 if env.now // SECOND_NS == second else 0
            second = int(env.now // SECOND_NS)
            if not isinstance(event, simpy.Event):
                what = f"yielded {type(event).__name__}, which is not an event. Yield {_CAN_YIELD}."
                what += " To run another generator, write yield from." * inspect.isgenerator(event)
                raise self._error(f"{culprit} {what}", _stack_of(generator))
            if wakes >= _MAX_WAKES_PER_S:
                what = (
                    f"woke {wakes:,} times in one second, so simulated time hardly advances. Wait "
                    "with headset.wait_s(seconds). If you yield headset.connected or "
                    "headset.dropped, read the attribute again each time: an event that has "
                    "fired does not wait."
                )
                raise self._error(f"{culprit} {what}", _stack_of(generator))
            try:
                resume, value = generator.send, (yield event)
            except Exception as error:  # such as a simpy.Interrupt, which the policy may catch
                resume, value = generator.throw, error

    def _call(self, culprit: str, limit_s: float, function: Callable[[], Value]) -> Value:
        """Call the user's code. Turn an exception in it, or too long a stay, into their error."""
        try:
            with importing_from(Path(self._path).parent):
                return call_within(limit_s, function)
        except (KeyboardInterrupt, Terminated, DetailedCodeError):
            raise
        except BaseException as error:
            if isinstance(error, TookTooLong):
                what = (
                    f"ran for {limit_s:g} s and did not yield. Every loop must yield {_CAN_YIELD}; "
                    "if it is only slow, raise firmware.timeout_s."
                )
            elif isinstance(error, InputError):
                what = f"made a request that is not possible: {error}"
            else:
                what = f"raised {type(error).__name__}: {error}"
            stack = traceback.extract_tb(error.__traceback__)
            raise self._error(f"{culprit} {what}", stack) from error

    def _error(self, message: str, stack: traceback.StackSummary) -> DetailedCodeError:
        """Return an error that shows the lines of `stack` from the policy's own folder."""
        folder, package = Path(self._path).parent, Path(__file__).parents[1]
        own = [
            frame
            for frame in stack
            if folder in (above := Path(frame.filename).parents)
            and not any(other.name == "site-packages" or other == package for other in above)
        ]
        return DetailedCodeError(message, *"".join(traceback.format_list(own[-8:])).splitlines())


class _PolicyEnvironment:
    """The `env` of a user's policy: the headset's own, but it supervises each new process."""

    def __init__(
        self,
        headset: Headset,
        supervise: Callable[[simpy.Environment, ProcessGenerator], ProcessGenerator],
    ) -> None:
        self._env, self._supervise = headset.env, supervise
        self._notes = headset.policy_record.notes

    def __getattr__(self, name: str) -> Any:
        return getattr(self._env, name)

    def __eq__(self, other: object) -> bool:
        return other is self or other is self._env  # or SimPy would not mix their events

    def __hash__(self) -> int:
        return hash(self._env)

    def process(self, generator: ProcessGenerator) -> simpy.Process:
        if not isinstance(generator, Generator):
            raise InputError(f"env.process takes a generator, not {type(generator).__name__}")
        return self._env.process(self._supervise(self._env, generator))

    def timeout(self, delay: float = 0, value: object = None) -> simpy.Timeout:
        if 0 < delay < _SHORT_TIMEOUT_NS:
            self._notes["timeout"] = (
                f"The policy waits for env.timeout({delay:g}), which is {delay:g} nanoseconds. "
                "For seconds, use headset.wait_s."
            )
        return self._env.timeout(round(delay), value)  # the headset's clock is an integer


def _advance(resume: Callable[[Any], object], value: object) -> object:
    """Resume a generator, and return what it yields, or the StopIteration with which it ends."""
    try:
        return resume(value)
    except StopIteration as end:
        return end


def _stack_of(generator: Generator[Any, Any, Any]) -> traceback.StackSummary:
    return traceback.extract_stack(getattr(generator, "gi_frame", None), limit=1)
