from .loss.statistics import TraceResult as TraceResult
from .loss.trace import trace as trace
from .scenario.load import load_scenario as load_scenario
from .scenario.schema import Scenario as Scenario
from .scenario.write import write_scenario as write_scenario
from .simulation.result import RunResult as RunResult
from .simulation.run import run as run
