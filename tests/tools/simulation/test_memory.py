import gc
import weakref

from eegtwin.tools import load_scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.tools.simulation.simulation import Simulation


def test_finished_simulations_do_not_pile_up_while_the_collector_is_idle():
    design, headsets = prepare(load_scenario(None, {"duration_s": 2})), []
    gc.disable()  # the command line makes it rare
    try:
        for _ in range(4):
            simulation = Simulation(design)
            simulation.run()
            headsets.append(weakref.ref(simulation.headset))
            del simulation
        assert [one() is None for one in headsets] == [True, True, True, False]
    finally:
        gc.enable()
